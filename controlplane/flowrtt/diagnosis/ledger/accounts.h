/* What the ledger keeps for each group, and for the totals. */
#pragma once
#include "losses.h"
#include "spread.h"

struct accounts {
    struct account **by_group; /* NULL for a group without recent traffic */
    uint32_t count;
    struct account *touched; /* a linked list of the accounts with traffic in this interval */
};

/* These return false if memory has run out. */
bool account_for_flow(struct accounts *accounts, const struct flow_row *row);
bool account_for_losses(struct accounts *accounts, const struct diagnosis_row *row,
                        const struct losses *recent);
bool accounts_end_interval(struct accounts *accounts);

void accounts_end_period(struct accounts *accounts);
size_t accounts_list(const struct accounts *accounts, int periods, double seconds,
                     struct group_row *rows, size_t room);
/* Of the open period. It leaves `host` and `is_host` at 0. */
size_t accounts_list_history(const struct accounts *accounts, struct history_row *rows,
                             size_t room);
void accounts_free(struct accounts *accounts);
