/* What the collector keeps for each connection, and its parts' interfaces. */
#pragma once
#include <math.h>

#include "collector.h"
#include "core/common.h"

/* In percent. These rank the kinds of evidence; they are not fitted. */
enum { SURE = 100, HELD = 70, APPROXIMATE = 50 };
enum { FRESH_MS = 3000 };

/* A series of delays: its latest value, and its mean over the current interval. */
struct series {
    float latest_ms, sum_ms;
    uint32_t at_ms; /* of the latest, on the data plane's clock */
    uint16_t count;
    uint8_t method; /* METHOD_NONE until the first */
    uint8_t percent_confidence;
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
     * include the sender's. `whole` comes from one direction alone.
     */
    struct series near, far, whole;
    struct subsample subsample;
    float min_ms, previous_ms, jitter_ms, handshake_ms, estimated_flight_bytes;
    uint32_t batch; /* its index + 1, while it has arrivals waiting */
};

struct connection_state {
    uint32_t slot;
    struct diagnosis *diagnosis; /* if its loss is analysed */
    struct flow_state flow[2];
};

struct slot {
    struct connection_state *state; /* NULL while there is at most a handshake */
    uint64_t reported_bytes[2];
    uint32_t reported_us[2];
    uint32_t handshake_at_ms, handshake_us, client_leg_us;
    uint16_t generation;
    uint16_t is_open : 1, is_listed : 1, client_side : 1, handshake_is_new : 1;
    uint16_t sides_with_rtt : 2; /* a bit for each that the data plane has been told one */
};

struct rtt {
    float rtt_ms, near_ms, far_ms, confidence;
    uint8_t method;
};

INLINE uint64_t flow_id(uint32_t flow, uint16_t generation)
{
    return (uint64_t)generation << 32 | flow;
}

INLINE uint32_t age_ms(const struct series *series, uint64_t now_us)
{
    if (!series->method)
        return UINT32_MAX;
    int32_t age = (uint32_t)(now_us / 1000) - series->at_ms;
    return MAX(age, 0);
}

/* vector.c. Both note a failure in the collector, and return NULL. */
void *reserve(struct collector *collector, struct vector *vector, size_t count, size_t item_size);
void *append(struct collector *collector, struct vector *vector, size_t item_size);

/* subsample.c */
void subsample_add(struct subsample *subsample, float ms, uint32_t limit);
float subsample_quantile(struct subsample *subsample, float quantile); /* ends the subsample */
void subsample_free(struct subsample *subsample);

/* samples.c */
void add_handshake(const struct collector *collector, struct connection_state *state,
                   const struct handshake_event *event);
void add_leg(const struct collector *collector, struct connection_state *state,
             const struct leg_event *event);
void add_estimate(const struct collector *collector, struct flow_state *flow, uint64_t now_us,
                  const struct estimate *estimate);
void start_interval(struct connection_state *state);

/* rtt.c */
struct rtt current_rtt(const struct collector *collector, const struct connection_state *state,
                       int side, uint64_t now_us);

/* diagnosis.c */
void diagnose_packet(struct collector *collector, struct connection_state *state,
                     const struct packet_event *event);
void diagnose_near_leg(struct connection_state *state, int side);
void diagnose_far_leg(struct connection_state *state, int side, float ms);
void add_diagnosis_row(struct collector *collector, const struct connection_state *state,
                       const struct connection *connection, int side, bool has_ended);
void free_diagnosis(struct diagnosis *diagnosis);

/* rows.c */
struct flow_name name_of(const struct connection_state *state, const struct connection *connection,
                         int side);
struct flow_row describe_flow(struct collector *collector, struct connection_state *state,
                              const struct connection *connection, int side, uint64_t now_us);
void add_flow_rows(struct collector *collector, struct connection_state *state,
                   const struct connection *connection, uint64_t now_us);
void add_summary_rows(struct collector *collector, struct connection_state *state,
                      const struct connection *connection);

/* batches.c */
void add_arrival(struct collector *collector, struct connection_state *state,
                 const struct arrival_event *event);

/* slots.c. The slot is NULL if that connection has ended. */
struct slot *slot_of(const struct collector *collector, uint64_t id);
struct slot *open_slot(struct collector *collector, uint32_t index, uint16_t generation);
void close_slot(struct slot *slot);
void unlist_closed_slots(struct collector *collector);
bool keep_handshake(struct slot *slot,
                    const struct handshake_event *event); /* if it is the first */
/* The slot's own state, or else one in `scratch` that takes no more samples. */
struct connection_state *view_state(const struct collector *collector, const struct slot *slot,
                                    struct connection_state *scratch);
struct connection_state *make_state(struct collector *collector, struct slot *slot);

/* advice.c */
void advise_data_plane(struct collector *collector, const struct connection_state *state, int side,
                       const struct rtt *rtt);
void advise_first_rtt(struct collector *collector, const struct connection_state *state,
                      uint64_t now_us);
