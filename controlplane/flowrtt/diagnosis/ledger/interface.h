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

enum { MOST_HISTORY_HOSTS = 16384, SKETCH_POINTS = 7 };

/* A distribution of delays is kept as its quantiles at these levels. history/figures.py says why.
 */
float sketch_level(int point);

/* One minute of the totals (group 0), of a group, or of a local host. history/figures.py explains
 * the figures.
 */
struct history_row {
    uint8_t host[16];
    uint32_t group;
    uint8_t is_host;
    double other_bytes, download_bytes, upload_bytes, timed_bytes, legs_bytes, timed_seconds;
    double other_packets, other_lost, data_packets, lost_local, lost_remote;
    float local_queue_ms, remote_queue_ms, least_rtt_ms, idle_rtt_ms, loaded_rtt_ms;
    float rtt_ms[SKETCH_POINTS], local_ms[SKETCH_POINTS], remote_ms[SKETCH_POINTS];
};

/* Bits of enum fault, with the local side first. */
uint8_t side_faults_of(double packets, double lost_local, double lost_remote, float local_queue_ms,
                       float remote_queue_ms, float least_rtt_ms);

struct ledger *ledger_new(uint32_t flows, uint32_t most_subnets, int ipv4_bits, int ipv6_bits);
void ledger_free(struct ledger *ledger);

/* These return 0 if memory has run out. */
int ledger_add_flows(struct ledger *ledger, const struct flow_row *rows, size_t count);
int ledger_add_diagnoses(struct ledger *ledger, const struct diagnosis_row *rows, size_t count);
int ledger_end_interval(struct ledger *ledger);
int ledger_keep_minutes(struct ledger *ledger); /* for the history, from now on */

void ledger_end_period(struct ledger *ledger);

/* Returns how many rows have counted for no host so far, because a minute had too many hosts. */
uint64_t ledger_end_minute(struct ledger *ledger);

/* Moves the rows of flows that have ended to the front, and returns how many there are. */
size_t keep_final_diagnoses(struct diagnosis_row *rows, size_t count);

/* These fill at most `room` rows, and return the number of rows that exist. */
size_t ledger_list_live(const struct ledger *ledger, struct diagnosis_row *rows, size_t room);
size_t ledger_list_groups(const struct ledger *ledger, int with_earlier_period, double seconds,
                          struct group_row *rows, size_t room);
size_t ledger_list_minute(const struct ledger *ledger, struct history_row *rows, size_t room);

/* Fills up to most_subnets rows with the busiest subnets, and then one row with the sum of all
 * other subnets. Returns the number of rows without that last row.
 */
size_t ledger_list_subnets(struct ledger *ledger, struct subnet_row *rows);
