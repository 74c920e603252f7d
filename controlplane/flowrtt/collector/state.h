/* What the collector keeps for each connection. */
#pragma once
#include <math.h>
#include <string.h>

#include "collector.h"
#include "collector/loss/sender_limits.h"
#include "core/common.h"

/* In percent. These rank the kinds of evidence; they are not fitted. */
enum { SURE = 100, HELD = 70, APPROXIMATE = 50 };
enum { FRESH_MS = 3000, FORGOTTEN_MS = 10000 };

/* The samples of a series in one span. The sums are weighted, and valid while `count` is not 0. */
struct sums {
    float ms, logarithms, weight;
    uint16_t count;
};

/* A series of delays: its latest value, and its mean over each of the current spans. */
struct series {
    struct sums sums[SPANS];
    float latest_ms;
    uint32_t at_ms; /* of the latest, on the data plane's clock */
    uint8_t method; /* METHOD_NONE until the first */
    uint8_t percent_confidence;
    bool is_withdrawn; /* its estimator no longer stands by the latest value */
};

enum { INLINE_CODES = 4 };

/* An even subsample of a flow's RTTs, for its median and 95th percentile. */
struct subsample {
    union {
        uint16_t first_codes[INLINE_CODES];
        uint16_t *codes; /* once there are more */
    };
    uint32_t offered;
    uint16_t count;
    uint8_t stride_log2;
};

struct flow_state {
    /* `far` includes the receiver's ACK delay, as the sender's own RTT does. `near` must not
     * include the sender's. `one_way` is the whole round trip, as one direction alone shows it.
     */
    struct series near, far, one_way;
    float lowest_ms[SPANS], range_ms[SPANS]; /* of each span's RTTs; 0 before the first */
    struct subsample subsample;
    void *estimator;
    float min_ms, previous_ms, jitter_ms, handshake_ms, estimated_flight_bytes;
    uint32_t evidence_at_ms; /* when the evidence for the latest estimate was seen */
    uint32_t batch;          /* its index + 1, while it has arrivals waiting */
    uint32_t fed_row;        /* likewise, while it has one */
    /* Its arrivals: all, those since the last estimate, and those that gave a new RTT. */
    uint32_t arrivals, recent_arrivals, explained_arrivals;
    uint8_t statistics_method; /* of the latest value in the subsample */
    bool has_outgrown_anchors; /* its tracker now decides whether its anchors are to be believed */
};

struct leg_sums {
    double sum_ms, prompt_sum_ms; /* of all samples, and of those that the host did not hold */
    uint64_t count, prompt_count;
};

struct leg_statistics {
    struct leg_sums all, recent; /* those are the ones that no row has reported */
    float least_ms, handshake_ms;
};

struct diagnosis {
    struct antma *antma[2]; /* for each side that has sent data */
    struct leg_statistics near[2], far[2];
    struct limit_watch limits[2];
};

struct connection_state {
    uint32_t slot;
    bool is_admitted, is_admitted_small; /* see admission.h */
    struct early_arrivals *early;
    uint8_t window_scales[2];              /* each side's shift plus 1; 0 if unknown */
    uint8_t unproven_sides, doubted_sides; /* a bit for each: see handshake_doubt.h */
    struct diagnosis *diagnosis;           /* if its loss is analysed */
    struct exchange *exchange; /* if it is QUIC without spin, and both directions are seen */
    struct spin *spin;         /* if its spin bit has changed */
    struct flow_state flow[2];
};

/* The least anchor of a flow that is seen alone. */
struct least_anchor {
    uint32_t time_us; /* the low bits */
    uint32_t delay_us, tsval, tsecr;
};

struct slot {
    struct connection_state *state; /* NULL while there are at most a handshake and anchors */
    uint32_t reported_bytes[2], reported_packets[2], reported_us[2]; /* the low bits */
    uint32_t handshake_at_ms; /* or when an anchor last confirmed the least one */
    uint32_t handshake_us, client_leg_us;
    struct least_anchor anchor;
    uint16_t generation;
    uint16_t is_open : 1, is_listed : 1, client_side : 1, handshake_is_new : 1;
    uint16_t sides_with_rtt : 2; /* a bit for each side whose RTT the data plane has been told */
    uint16_t anchor_kind : 3, anchor_side : 1, anchor_is_trusted : 1;
    uint16_t opening : 2; /* the anchor_kind of the handshake, if it was seen from one side */
    uint16_t shares_tracker : 1; /* QUIC's two directions have one, which goes by side 0's id */
    uint16_t has_extra : 1;
};

/* What is zero for most connections. It lies apart, since pages never written take no memory. */
struct slot_extra {
    struct wrapping wrapping;
    uint32_t reported_bytes_high[2];
    /* 0, or TWIN plus a bit for each side whose address its twin has too: see labels/twins.h. */
    uint32_t twin;
};

enum { TWIN = 4, RECENT_OPENINGS = 8192, LOCAL_HOSTS = 65536 };

struct opening {
    uint64_t time_us;
    uint32_t hash, slot, place;
    uint16_t generation;
};

/* What earlier connections have shown, in hash tables that keep the newest entry of each place. */
struct sightings {
    struct opening openings[RECENT_OPENINGS];
    uint32_t local_hosts[LOCAL_HOSTS]; /* hashes of the addresses that their TTL showed as local */
};

INLINE struct slot_extra extra_of(const struct collector *collector, const struct slot *slot)
{
    return slot->has_extra ? collector->slot_extras[slot - collector->slots]
                           : (struct slot_extra){0};
}

INLINE void set_extra(struct collector *collector, struct slot *slot, struct slot_extra extra)
{
    slot->has_extra = !!memcmp(&extra, &(struct slot_extra){0}, sizeof(extra));
    if (slot->has_extra)
        collector->slot_extras[slot - collector->slots] = extra;
}

/* How far each side of a connection had come when its last flow row was made. */
struct progress {
    uint64_t bytes[2];
    uint32_t packets[2], last_us[2]; /* the low bits */
};

struct rtt {
    float rtt_ms, near_ms, far_ms, confidence;
    uint8_t method;
    uint32_t evidence_at_ms;
};

#define NO_RTT ((struct rtt){NAN, NAN, NAN, NAN, METHOD_NONE, 0})

INLINE uint64_t flow_id(uint32_t flow, uint16_t generation)
{
    return (uint64_t)generation << 32 | flow;
}

/* Times in milliseconds wrap after 49 days, so an old one is moved up now and then. */
enum { OLDEST_MS = 7 * 86400000 };

INLINE bool keep_comparable(uint32_t *at_ms, uint64_t now_us)
{
    uint32_t oldest_ms = now_us / 1000 - OLDEST_MS;
    bool is_older = (int32_t)(*at_ms - oldest_ms) < 0;
    *at_ms = is_older ? oldest_ms : *at_ms;
    return is_older;
}

INLINE uint32_t age_ms(const struct series *series, uint64_t now_us)
{
    if (!series->method)
        return UINT32_MAX;
    int32_t age = (uint32_t)(now_us / 1000) - series->at_ms;
    return MAX(age, 0);
}
