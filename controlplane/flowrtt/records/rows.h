/* The rows that the collector and the ledger fill, and that schema.py makes records of. The build
 * hands this file to cffi. An unknown float is NaN. docs/records.md explains the figures.
 */
#pragma once
#include "core/abi.h"

enum method {
    METHOD_NONE,
    METHOD_TIMESTAMP,
    METHOD_SEQUENCE,
    METHOD_HANDSHAKE,
    METHOD_ALE,
    METHOD_LOMB,
    METHOD_CLUSTERING,
    METHOD_FREQUENCY,
    METHOD_TRACKER,
    METHOD_ANTMA,
    METHOD_ANCHOR,
    METHOD_SPIN,
    METHOD_PING,
    METHOD_CUSTOM,
    METHOD_EXCHANGE,
};

/* Which end of a flow is the operator's own, and why. */
enum sides_flag {
    SRC_IS_LOCAL = 1,
    DST_IS_LOCAL = 2,
    LOCAL_END = 3, /* the mask of SRC_IS_LOCAL and DST_IS_LOCAL */
    ASSUMED_BY_ADDRESS = 4,
    ASSUMED_BY_HOPS = 8,
    LEFT_OUT_OF_TOTALS = 16,
    /* Another flow is the same traffic on the other side of a middlebox: see labels/twins.h. That
     * flow may have counted for this one's groups too.
     */
    IS_TWIN = 32,
    LEFT_OUT_OF_GROUP = 64,
    LEFT_OUT_OF_OTHER_GROUP = 128,
};

/* What holds a sender back. */
enum limit { LIMIT_UNKNOWN, LIMIT_NETWORK, LIMIT_RECEIVER_WINDOW, LIMIT_APPLICATION, LIMITS };

/* Two bits for each side: the near or local side has the low two, and the other the next two. */
enum fault { FAULT_LOSS = 1, FAULT_QUEUEING = 2, UNKNOWN_FAULTS = 16 };

enum { UNKNOWN_COUNT = 65535, LOSS_UNITS = 50000 };

struct flow_name {
    uint64_t id; /* its connection's generation << 32 | slot * 2 + side */
    uint8_t src[16], dst[16];
    uint16_t src_port, dst_port;
    uint32_t interface;
};

/* The numbers of the groups that a flow's ends are in, or 0. If both ends have a group, `group` is
 * the local end's. If only one end has a group, `group` is that one.
 */
struct groups {
    uint32_t group, other_group;
};

struct flow_row {
    struct flow_name name;
    float rtt_ms, near_ms, far_ms, local_ms, remote_ms, min_rtt_ms, jitter_ms, confidence;
    float rate_bps, flight_bytes, growth_bps_per_s, evidence_age_s, mean_rate_bps;
    uint8_t method, elephant, protocol, sides;
    struct wrapping wrapping;
    struct groups groups;
    uint8_t has_timestamps, is_ping_request;
    uint64_t data_bytes; /* in this interval, as are the packets and the signals */
    uint32_t data_packets;
    uint16_t signals; /* or UNKNOWN_COUNT */
    uint16_t loss;    /* lost packets in LOSS_UNITS since the flow began, or UNKNOWN_COUNT */
};

struct summary_row {
    struct flow_name name;
    uint64_t start_us, end_us;
    uint64_t data_packets, data_bytes;
    float handshake_rtt_ms, min_rtt_ms, median_rtt_ms, p95_rtt_ms, median_far_ms;
    uint8_t method, elephant, protocol, sides;
    struct wrapping wrapping;
    struct groups groups;
    /* The rest repeats the flow's last diagnosis_row, if `is_diagnosed`. */
    uint32_t lost_near, lost_far, lost_far_min, lost_far_max;
    uint8_t is_diagnosed, has_bounds, limit, faults, side_faults;
};

/* Its figures count from the start of the flow. */
struct diagnosis_row {
    struct flow_name name;
    uint64_t data_packets;
    uint64_t lost_near, lost_far, lost_far_min, lost_far_max, acks_missing_min, acks_missing_max;
    float near_queue_ms, far_queue_ms, min_rtt_ms;
    uint8_t has_bounds, has_ended, limit, sides;
    struct wrapping wrapping;
    struct groups groups;
    float recent_near_queue_ms, recent_far_queue_ms; /* since the flow's previous row */
    uint8_t faults;                                  /* with the near side first */
    uint8_t side_faults; /* with the local side first, or UNKNOWN_FAULTS */
    uint8_t protocol;
};

/* The first side is near for a subnet and local for a group. The second is far or remote. */
struct loss_figures {
    uint64_t flows, data_packets, first_lost, second_lost;
    float first_queue_ms, second_queue_ms;
    uint8_t faults; /* UNKNOWN_FAULTS if there were no packets */
};

/* Group 0 is the totals. Percentiles are by bytes. */
struct group_row {
    uint32_t group;
    float rtt_p50_ms, rtt_p95_ms, local_p50_ms, local_p95_ms, remote_p50_ms, remote_p95_ms;
    float idle_rtt_ms, loaded_rtt_ms, legs_share;
    float rate_bps, download_bps, upload_bps, loss_percent;
    uint64_t data_bytes;
    uint8_t has_losses;
    struct loss_figures losses;
};
