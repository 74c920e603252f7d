/* Connections' lives as the collector sees them: opened, sampled, reported, ended. */
#include <stdlib.h>

#include "../../../dataplane/core/expiry.h"
#include "state.h"

enum {
    ROWS_PER_TURN = 4096,
    ARRIVALS_PER_TURN = 65536,
    SUBSAMPLE_BUDGET = 1 << 24, /* values, over all flows */
    EXPIRY_MARGIN_US = 1000000, /* we expire later than the data plane, never before */
    SHORTEST_RATE_WINDOW_US = 10000,
};

static uint32_t slot_count(const struct collector *collector)
{
    return collector->settings.buckets * BUCKET_WAYS;
}

static struct connection_state **live_states(const struct collector *collector)
{
    return collector->live.items;
}

struct collector *collector_new(const struct settings *settings, struct connection *table,
                                enum mode mode)
{
    struct collector *collector = calloc(1, sizeof(*collector));
    if (!collector)
        return NULL;
    collector->settings = *settings;
    collector->table = table;
    collector->mode = mode;
    collector->kept_samples = 1024;
    while (collector->kept_samples > 16 &&
           (uint64_t)collector->kept_samples * slot_count(collector) > SUBSAMPLE_BUDGET)
        collector->kept_samples /= 2;
    collector->slots = calloc(slot_count(collector), sizeof(struct slot));
    if (collector->slots)
        return collector;
    free(collector);
    return NULL;
}

static void forget(struct collector *collector, struct connection_state *state)
{
    struct connection_state **live = live_states(collector);
    live[state->live_index] = live[--collector->live.count];
    live[state->live_index]->live_index = state->live_index;
    collector->slots[state->slot].state = NULL;
    free(state->flow[0].subsample.codes);
    free(state->flow[1].subsample.codes);
    free_diagnosis(state->diagnosis);
    free(state);
}

void collector_free(struct collector *collector)
{
    while (collector->live.count)
        forget(collector, live_states(collector)[0]);
    free(collector->flow_rows.items);
    free(collector->summary_rows.items);
    free(collector->diagnosis_rows.items);
    free(collector->managed_rows.items);
    free(collector->batches.items);
    free(collector->sorted_arrivals.items);
    free(collector->arrivals.items);
    free(collector->live.items);
    free(collector->slots);
    free(collector);
}

struct connection_state *state_of(const struct collector *collector, uint64_t id)
{
    uint32_t index = (uint32_t)id / 2;
    if (index >= slot_count(collector) || collector->slots[index].generation != id >> 32)
        return NULL;
    return collector->slots[index].state;
}

/* Any sign of a newer tenant opens it, because its own event may have been lost. */
static struct connection_state *open_state(struct collector *collector, uint32_t index,
                                           uint16_t generation)
{
    struct slot *slot = &collector->slots[index];
    int16_t newer = generation - slot->generation;
    if (newer <= 0)
        return newer ? NULL : slot->state;
    if (slot->state)
        forget(collector, slot->state);

    struct connection_state *state = calloc(1, sizeof(*state));
    struct connection_state **entry =
        state ? append(collector, &collector->live, sizeof(*entry)) : NULL;
    if (!entry) {
        collector->out_of_memory = true;
        free(state);
        return NULL;
    }
    state->slot = index;
    state->live_index = collector->live.count - 1;
    for (struct flow_state *flow = state->flow; flow < state->flow + 2; flow++)
        flow->min_ms = flow->jitter_ms = flow->handshake_ms = NAN;
    *slot = (struct slot){state, generation};
    return *entry = state;
}

void collector_rescan(struct collector *collector)
{
    for (uint32_t index = 0; index < slot_count(collector); index++)
        open_state(collector, index, LOAD(collector->table[index].generation));
}

/* In the data plane's table, or NULL if the slot has been given away. */
struct flow *live_flow(const struct collector *collector, uint64_t id)
{
    if (!state_of(collector, id))
        return NULL;
    struct connection *connection = &collector->table[(uint32_t)id / 2];
    return (uint16_t)LOAD(connection->generation) == id >> 32 ? &connection->flow[id & 1] : NULL;
}

void collector_allow_arrivals(struct collector *collector, uint64_t id, int allowed)
{
    struct flow *flow = live_flow(collector, id);
    if (flow)
        flow->arrivals = allowed ? REQUEST_NONE : REQUEST_NO_ARRIVALS;
}

void advise_data_plane(struct collector *collector, const struct connection_state *state, int side,
                       const struct rtt *rtt)
{
    uint16_t generation = collector->slots[state->slot].generation;
    struct flow *flow = live_flow(collector, flow_id(state->slot * 2 + side, generation));
    if (!flow)
        return;
    flow->rtt_us = rtt->method ? MAX(rtt->rtt_ms * 1000, SHORTEST_RATE_WINDOW_US) : 0;
    if (collector->fixed_rtt_us)
        flow->rtt_us = collector->fixed_rtt_us;
    if (flow->arrivals != REQUEST_NO_ARRIVALS) {
        bool measured = !isnan(rtt->near_ms) && rtt->confidence == 1;
        flow->arrivals = measured ? REQUEST_NONE : REQUEST_ARRIVALS;
    }
}

/* A flow's first RTT goes to the data plane at once; later ones with each report. */
static void advise_first_rtt(struct collector *collector, const struct connection_state *state,
                             uint64_t now_us)
{
    for (int side = 0; side < 2; side++) {
        if (LOAD(collector->table[state->slot].flow[side].rtt_us))
            continue;
        struct rtt rtt = current_rtt(collector, state, side, now_us);
        if (rtt.method)
            advise_data_plane(collector, state, side, &rtt);
    }
}

static bool has_enough_rows(const struct collector *collector)
{
    return collector->flow_rows.count + collector->summary_rows.count >= ROWS_PER_TURN;
}

int collector_consume(void *context, void *event, size_t size)
{
    struct collector *collector = context;
    const struct event_header *header = event;
    if (size < sizeof(*header) || header->flow / 2 >= slot_count(collector))
        return 0;
    struct connection_state *state = open_state(collector, header->flow / 2, header->generation);
    if (!state)
        return 0;

    if (header->kind == EVENT_ARRIVAL) {
        add_arrival(collector, state, event);
        return collector->arrivals.count >= ARRIVALS_PER_TURN ? -1 : 0;
    }
    if (header->kind == EVENT_PACKET) {
        diagnose_packet(collector, state, event);
        return 0;
    }
    if (header->kind == EVENT_END) {
        const struct connection *connection = &((const struct end_event *)event)->connection;
        add_flow_rows(collector, state, connection, header->time_us);
        add_summary_rows(collector, state, connection);
        forget(collector, state);
        return has_enough_rows(collector) ? -1 : 0;
    }
    if (header->kind == EVENT_LEG)
        add_leg(collector, state, event);
    else if (header->kind == EVENT_HANDSHAKE)
        add_handshake(collector, state, event);
    else
        return 0;
    advise_first_rtt(collector, state, header->time_us);
    return 0;
}

void collector_set_estimate(struct collector *collector, uint64_t id, uint64_t now_us,
                            const struct estimate *estimate)
{
    struct connection_state *state = state_of(collector, id);
    if (!state)
        return;
    add_estimate(collector, &state->flow[id & 1], now_us, estimate);
    advise_first_rtt(collector, state, now_us);
}

/* Copies the connection, unless the data plane has given its slot away meanwhile. */
static bool snapshot(const struct collector *collector, uint32_t index, struct connection *copy)
{
    *copy = collector->table[index];
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return (uint16_t)LOAD(collector->table[index].generation) == collector->slots[index].generation;
}

int collector_report(struct collector *collector, uint64_t now_us, int last)
{
    struct connection_state **live = live_states(collector);
    while (collector->report_cursor < collector->live.count) {
        if (has_enough_rows(collector))
            return true;
        struct connection_state *state = live[collector->report_cursor++];
        struct connection connection;
        if (!snapshot(collector, state->slot, &connection))
            continue;
        add_flow_rows(collector, state, &connection, now_us);
        if (last || has_expired(&connection, elapsed_us(now_us, EXPIRY_MARGIN_US),
                                collector->settings.idle_timeout_us)) {
            add_summary_rows(collector, state, &connection);
            state->has_ended = true;
        }
    }
    for (size_t n = collector->live.count; n--;)
        if (live[n]->has_ended)
            forget(collector, live[n]);
    collector->report_cursor = 0;
    collector->interval_start_us = now_us;
    return false;
}
