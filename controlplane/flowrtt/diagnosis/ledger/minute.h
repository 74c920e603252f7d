/* The open minute of the history: accounts for the totals, for each group and for each local host.
 */
#pragma once
#include "accounts.h"

struct minute {
    struct accounts groups, hosts;
    /* An open-addressed table that gives each host its number among `hosts`, from 1. */
    uint16_t numbers[2 * MOST_HISTORY_HOSTS];
    uint8_t addresses[1 + MOST_HISTORY_HOSTS][16];
    uint32_t host_count;
    uint64_t rows_left_out; /* since the start, because their hosts did not fit */
};

/* These return false if memory has run out. */
bool minute_add_flow(struct minute *minute, const struct flow_row *row);
bool minute_add_losses(struct minute *minute, const struct diagnosis_row *row,
                       const struct losses *recent);
bool minute_end_second(struct minute *minute);

size_t minute_list(const struct minute *minute, struct history_row *rows, size_t room);
void minute_clear(struct minute *minute);
