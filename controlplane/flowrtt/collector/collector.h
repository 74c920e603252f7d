/* The collector turns a data plane's events and table into rows, so that Python sees only flows.
 * The build hands this file to cffi. An unknown figure is NaN.
 */
#pragma once
#include <stddef.h>

#include "records/rows.h"

enum mode {
    MODE_AUTO,
    MODE_HANDSHAKE, /* only the handshake gives the RTT, which never expires */
    MODE_ALE,       /* ALE gives the far leg, and the handshake only the near one */
    MODE_ANTMA,     /* ANTMA gives the far leg */
    MODE_ONE_WAY,   /* only an estimator gives the RTT */
};

/* flowrtt measures in whole seconds, whatever interval the user has chosen for flow records. The
 * estimates, the advice to the data plane, the summaries and the totals all go by those seconds, so
 * the interval cannot change them. If the interval is one second, SPAN_SECOND serves for both.
 */
enum span { SPAN_SECOND, SPAN_INTERVAL, SPANS };

/* What a policy is told of a flow. */
struct managed_row {
    struct flow_row flow;
    float latest_rtt_ms;
    uint32_t bytes, last_signal_us;
    uint32_t acknowledged; /* its receiver's latest ACK number, or 0 */
    uint8_t is_recovering; /* that ACK does not yet cover all that was sent before a loss */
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

/* A range reaches from its first address, given as two halves, to the next range's. */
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
    /* The shortest round trip that the data plane timed before it sampled the flow's arrivals. */
    uint32_t anchor_us, anchor_tsval, anchor_tsecr;
    uint64_t anchor_time_us;
    uint8_t anchor_kind, anchor_is_trusted;
    uint8_t is_server;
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
    float age_s;        /* of the evidence */
    float flight_bytes; /* 0 unless the estimator finds flights itself */
    uint8_t method;
    uint8_t is_held;     /* it rests on the flow's opening alone, or is repeated */
    uint8_t is_repeated; /* it is an earlier estimate, which does not count in the summary again */
};

/* A growing array. The caller empties it by setting `count` to 0. */
struct vector {
    void *items;
    size_t count, capacity;
};

struct collector {
    struct vector flow_rows, summary_rows, diagnosis_rows, managed_rows, sorted_arrivals;
    struct vector second_rows; /* the flow rows of SPAN_SECOND, if the interval is another span */
    struct vector fed_rows;
    struct vector grouped; /* of arrival_batch, each a stretch of sorted_arrivals */
    uint32_t arrivals_per_turn;
    arrival_sink feed; /* for the flows that have been given an estimator */
    uint8_t has_rings; /* so a flow's arrivals come CPU by CPU, and not by time */
    uint64_t span_start_us[SPANS], span_length_us[SPANS];
    uint32_t fixed_rtt_us;      /* if set, what the data plane is told of every flow */
    struct window_cap *caps;    /* if the data plane counts each flow's signals there */
    struct prefix_table local;  /* 1 for local addresses */
    struct prefix_table groups; /* twice a group's number, plus 1 if it is left out of the totals */
    uint8_t assumes_local;      /* `local` has the private addresses, for want of better */
    uint8_t assumptions;        /* the sides_flags of all rows so far */
    uint8_t out_of_memory;
    const uint32_t *clock_tick_us; /* of a capture: see `struct clock_watch` */
    uint8_t has_withheld_rtts;     /* because that clock was too coarse for them */
    uint8_t watches_paths, has_wan;
    struct path_row paths[WATCHED_PATHS];
    /* Private. */
    uint64_t idle_timeout_us;
    struct connection *table;
    struct slot *slots;
    struct slot_extra *slot_extras;
    struct sightings *sightings;
    struct progress *interval_progress; /* of each slot, if the interval is not one second */
    struct vector listed;               /* the indices of the open slots, and of some just closed */
    struct vector arrivals, batches;
    size_t report_cursor;
    uint32_t small_estimators, waiting_connections; /* see admission.c */
    uint32_t slot_count, kept_samples, elephant_packets;
    uint8_t mode;
};

struct collector *collector_new(const struct settings *settings, struct connection *table,
                                enum mode mode, int has_own_interval);
void collector_free(struct collector *collector);

/* An event_sink. It asks for a pause when it has many rows, or `arrivals_per_turn`. */
int collector_consume(void *collector, void *event, size_t size);

/* Finds the connections whose events were lost. */
void collector_rescan(struct collector *collector);

/* Moves the arrivals so far into `grouped` and `sorted_arrivals`, in place of the earlier ones. */
void collector_group_arrivals(struct collector *collector);

/* Gives the batches in `grouped` from `first` up to `end` to their flows' estimators. It stops at a
 * batch whose flow has no estimator, and returns the index at which it stopped.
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

/* Ends a span. With `last`, which goes with SPAN_SECOND, it ends every flow too. Returns nonzero if
 * it paused to have its rows taken; call it again then.
 */
int collector_report(struct collector *collector, enum span span, uint64_t now_us, int last);
