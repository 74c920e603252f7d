/* What the rules for ACKs need of the stack of data packets. */
#pragma once
#include "state.h"

/* The first entry that reached past `seq`, which starts the chain of its copies; or 0. */
uint64_t first_copy(const struct antma *antma, uint32_t seq);

#define EACH_COPY(index, antma, seq)                                                               \
    for (uint64_t index = first_copy(antma, seq), steps = 0; index && steps < LONGEST_CHAIN;       \
         index = entry_at(antma, index)->next_copy, steps++)

/* Notes what an ACK shows of the data, and drops the entries that are done with. */
void note_acknowledged(struct antma *antma, const struct packet_event *packet);
