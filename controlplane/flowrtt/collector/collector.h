/* The collector turns a data plane's events and table into rows, so that Python sees only flows.
 * The build hands this file to cffi. An unknown figure is NaN.
 */
#pragma once
#include <stddef.h>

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
};

enum mode {
    MODE_AUTO,
    MODE_HANDSHAKE, /* only the handshake gives the RTT, which never expires */
    MODE_ALE,       /* ALE gives the far leg, and the handshake only the near one */
    MODE_ANTMA,     /* ANTMA gives the far leg */
    MODE_ONE_WAY,   /* only an estimator gives the RTT */
};

/* A flow's id is its generation << 32 | slot * 2 + side. */
struct flow_name {
    uint64_t id;
    uint8_t src[16], dst[16];
    uint16_t src_port, dst_port;
    uint32_t interface;
};

/* Which end of a flow is the operator's own, and why. */
enum sides_flag {
    SRC_IS_LOCAL = 1,
    DST_IS_LOCAL = 2,
    LOCAL_END = 3, /* the mask of those two */
    ASSUMED_BY_ADDRESS = 4,
    ASSUMED_BY_HOPS = 8,
    LEFT_OUT_OF_TOTALS = 16,
};

/* The numbers of its ends' groups, or 0. The local end's comes first, and one alone always does. */
struct groups {
    uint32_t group, other_group;
};

enum { UNKNOWN_COUNT = 65535, LOSS_UNITS = 50000 };

struct flow_row {
    struct flow_name name;
    float rtt_ms, near_ms, far_ms, min_rtt_ms, jitter_ms, confidence;
    float rate_bps, flight_bytes, growth_bps_per_s;
    uint8_t method, elephant, protocol, sides;
    struct wrapping wrapping;
    struct groups groups;
    uint64_t data_bytes; /* in this interval, as are the packets and the signals */
    uint32_t data_packets;
    /* Either may be UNKNOWN_COUNT. */
    uint16_t signals;
    uint16_t loss; /* since the flow began, of LOSS_UNITS packets */
};

struct managed_row {
    struct flow_row flow;
    float latest_rtt_ms;
    uint32_t bytes, last_signal_us;
    uint32_t acknowledged; /* its receiver's latest ACK number, or 0 */
};

enum { WATCHED_PATHS = 32 };

/* What a TCP connection to a remote host has lately shown of the path there: see paths.h. */
struct path_row {
    uint64_t id;          /* of the flow that the remote host sends; 0 for a free row */
    uint32_t server;      /* a hash of its address */
    uint32_t tsval;       /* of its latest packet, or 0 */
    uint64_t last_us;     /* when that came */
    uint32_t first_tsval; /* the same two when it got the row, before it could build a queue */
    uint64_t first_us;
    float handshake_ms; /* the remote leg of the handshake, or 0 */
    /* The least remote leg since the controller last set `leg_ms` to 0. */
    float leg_ms;
    uint64_t leg_us;        /* when it was answered */
    uint8_t leg_is_of_data; /* so it has waited in the upload's queue, where an ACK goes first */
};

struct summary_row {
    struct flow_name name;
    uint64_t start_us, end_us;
    uint64_t data_packets, data_bytes;
    float handshake_rtt_ms, min_rtt_ms, median_rtt_ms, p95_rtt_ms, median_far_ms;
    uint8_t method, elephant, protocol, sides;
    struct wrapping wrapping;
    struct groups groups;
};

/* What holds a sender back. */
enum limit { LIMIT_UNKNOWN, LIMIT_NETWORK, LIMIT_RECEIVER_WINDOW, LIMIT_APPLICATION, LIMITS };

/* Since the flow began. */
struct diagnosis_row {
    struct flow_name name;
    uint64_t data_packets;
    uint64_t lost_near, lost_far, lost_far_min, lost_far_max, acks_missing_min, acks_missing_max;
    float near_queue_ms, far_queue_ms, min_rtt_ms;
    uint8_t has_bounds, has_ended, limit, sides;
    struct wrapping wrapping;
    struct groups groups;
    float recent_near_queue_ms, recent_far_queue_ms; /* since its previous row */
    uint8_t faults;
    uint8_t side_faults; /* with the local side first; or UNKNOWN_FAULTS */
};

/* The first side's faults. Those of the second are these, shifted by 2. */
enum fault { FAULT_LOSS = 1, FAULT_QUEUEING = 2, UNKNOWN_FAULTS = 16 };

/* It reaches to the next one's first address, which is split into its high and low half. */
struct address_range {
    uint64_t high, low;
    uint32_t value;
};

/* Sorted, and the first starts at address 0. The caller owns the ranges. */
struct prefix_table {
    const struct address_range *ranges;
    size_t count;
};

/* What is known of a flow apart from its arrivals. An unknown figure is 0 here. */
struct flow_hints {
    float far_ms;  /* the latest, if its ACKs pass too */
    float legs_ms; /* the RTT by its two legs, of which the near one may be old */
    float handshake_ms;
    float opening_legs_ms[2]; /* to each side, in a QUIC handshake that was seen both ways */
    /* The least anchor from before its arrivals were sampled. */
    uint32_t anchor_us, anchor_tsval, anchor_tsecr;
    uint64_t anchor_time_us;
    uint8_t anchor_kind, anchor_is_trusted;
};

/* One flow's share of the arrivals. */
struct arrival_batch {
    uint64_t id;
    uint32_t first, count;
    struct flow_hints hints;
};

/* How many arrivals a flow's own estimator has been given. */
struct fed_row {
    uint64_t id, count;
};

typedef void (*arrival_sink)(void *estimator, const struct flow_hints *hints,
                             const struct arrival_event *arrivals, size_t count);

struct estimate {
    float rtt_ms, confidence;
    float flight_bytes; /* 0 unless the estimator finds flights itself */
    uint8_t method;
    uint8_t is_held; /* it only repeats what was known earlier */
};

/* The caller empties one by setting count to 0. */
struct vector {
    void *items;
    size_t count, capacity;
};

struct collector {
    struct vector flow_rows, summary_rows, diagnosis_rows, managed_rows, sorted_arrivals;
    struct vector fed_rows, grouped; /* the latter's are batches, that lie in sorted_arrivals */
    uint32_t arrivals_per_turn;
    arrival_sink feed; /* for the flows that have been given an estimator */
    uint8_t has_rings; /* so a flow's arrivals come CPU by CPU, and not by time */
    uint64_t interval_start_us;
    uint32_t fixed_rtt_us;      /* if set, what the data plane is told of every flow */
    struct window_cap *caps;    /* if the data plane counts each flow's signals there */
    struct prefix_table local;  /* 1 for local addresses */
    struct prefix_table groups; /* twice a group's number, plus 1 if it is left out of the totals */
    uint8_t assumes_local;      /* `local` has the private addresses, for want of better */
    uint8_t assumptions;        /* the sides_flags of all rows so far */
    uint8_t out_of_memory;
    uint8_t watches_paths, has_wan;
    struct path_row paths[WATCHED_PATHS];
    /* Private. */
    uint64_t idle_timeout_us;
    struct connection *table;
    struct slot *slots;
    struct slot_extra *slot_extras;
    struct vector listed; /* the indices of the open slots, and of some just closed */
    struct vector arrivals, batches;
    size_t report_cursor;
    uint32_t light_states; /* those that were made for the arrivals of mice */
    uint32_t slot_count, kept_samples, elephant_packets;
    uint8_t mode;
};

struct collector *collector_new(const struct settings *settings, struct connection *table,
                                enum mode mode);
void collector_free(struct collector *collector);

/* An event_sink. It asks for a pause when it has many rows, or `arrivals_per_turn`. */
int collector_consume(void *collector, void *event, size_t size);

/* Finds the connections whose events were lost. */
void collector_rescan(struct collector *collector);

/* Moves the arrivals so far into `grouped` and `sorted_arrivals`, in place of the earlier ones. */
void collector_group_arrivals(struct collector *collector);

/* Feeds the batches in `grouped` from the first up to the end. It stops at one whose flow has no
 * estimator. Returns where it has stopped.
 */
size_t collector_feed(struct collector *collector, size_t first, size_t end);

/* The caller owns the estimator, and sets NULL before it frees it. */
void collector_set_estimator(struct collector *collector, uint64_t id, void *estimator);

/* To be called before `fed_rows` is emptied. */
void collector_close_fed_rows(struct collector *collector);

void collector_set_estimate(struct collector *collector, uint64_t id, uint64_t now_us,
                            const struct estimate *estimate);

void collector_allow_arrivals(struct collector *collector, uint64_t id, int allowed);

/* Fills `managed_rows`, and leaves the interval running. */
void collector_list_managed(struct collector *collector, uint64_t now_us);

/* Brings `paths` up to date. Returns how many are in use. */
int collector_read_paths(struct collector *collector, uint64_t now_us);

/* In the data plane's table, or NULL if the flow has ended. */
struct verdict *collector_verdict(struct collector *collector, uint64_t id);

/* Ends an interval, and with `last` every flow. Returns nonzero if it paused to have its rows
 * taken; call it again then.
 */
int collector_report(struct collector *collector, uint64_t now_us, int last);
