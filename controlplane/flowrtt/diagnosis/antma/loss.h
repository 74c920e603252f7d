/* Counting the loss, as entries leave the stack and in total. */
#pragma once
#include "state.h"

/* Counts the entries before `end`, which between them caused `acks` of the ACKs that we saw. */
void count_loss(struct antma *antma, uint64_t end, uint32_t acks);
