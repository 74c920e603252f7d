/* The ledger adds up the collector's rows by group and by subnet. The build hands this file to
 * cffi.
 *
 * Time is cut into periods. "Recent" is the open period and the one before it.
 */
#pragma once
#include <stddef.h>

#include "records/rows.h"

struct subnet_row {
    uint8_t address[16];
    struct loss_figures since_start, recent;
};

struct ledger *ledger_new(uint32_t flows, uint32_t most_subnets, int ipv4_bits, int ipv6_bits);
void ledger_free(struct ledger *ledger);

/* These return 0 if memory has run out. */
int ledger_add_flows(struct ledger *ledger, const struct flow_row *rows, size_t count);
int ledger_add_diagnoses(struct ledger *ledger, const struct diagnosis_row *rows, size_t count);
int ledger_end_interval(struct ledger *ledger);

void ledger_end_period(struct ledger *ledger);

/* Moves the rows of flows that have ended to the front, and returns how many there are. */
size_t keep_final_diagnoses(struct diagnosis_row *rows, size_t count);

/* These fill at most `room` rows, and return the number of rows that exist. */
size_t ledger_list_live(const struct ledger *ledger, struct diagnosis_row *rows, size_t room);
size_t ledger_list_groups(const struct ledger *ledger, int with_earlier_period, double seconds,
                          struct group_row *rows, size_t room);

/* Fills up to most_subnets rows with the busiest subnets, and then one row with the sum of all
 * other subnets. Returns the number of rows without that last row.
 */
size_t ledger_list_subnets(struct ledger *ledger, struct subnet_row *rows);
