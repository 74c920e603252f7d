/* The facts that decision.py goes by, apart from the networks' judgement. */
#pragma once
#include "scene.h"

/* In so many readings the rhythm must have agreed with the opening anchor. */
enum { SURELY_CLOCKED = 5 };

struct clues find_clues(const struct scene *scene);

/* Notes whether the flow's rhythm is its ACK clock, for the clues of later readings. */
void note_ack_clocking(struct tracker *tracker, const struct scene *scene);
