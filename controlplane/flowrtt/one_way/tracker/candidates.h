/* The candidates: the RTT that each source of evidence suggests, by each recipe. */
#pragma once
#include "scene.h"

void list_candidates(const struct scene *scene, struct reading *reading);
