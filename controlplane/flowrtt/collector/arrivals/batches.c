#include <stdlib.h>

#include "batches.h"
#include "collector/rtt/anchors.h"
#include "collector/rtt/rtt.h"
#include "collector/slots.h"
#include "collector/vector.h"

void add_arrival(struct collector *collector, struct connection_state *state,
                 const struct arrival_event *event)
{
    struct slot *slot = &collector->slots[state->slot];
    slot->shares_tracker = event->header.flags & ARRIVAL_QUIC && collector->mode == MODE_AUTO;
    uint32_t index = event->header.flow & ~(uint32_t)slot->shares_tracker;
    struct flow_state *flow = &state->flow[index & 1];
    if (!flow->batch) {
        struct arrival_batch *batch = append(collector, &collector->batches, sizeof(*batch));
        if (!batch)
            return;
        *batch = (struct arrival_batch){.id = flow_id(index, event->header.generation)};
        flow->batch = collector->batches.count;
    }
    struct arrival_event *kept = append(collector, &collector->arrivals, sizeof(*kept));
    if (!kept)
        return;
    *kept = *event;
    if (flow->arrivals == UINT32_MAX) { /* only their ratio matters by now */
        flow->arrivals /= 2;
        flow->explained_arrivals /= 2;
    }
    flow->arrivals++;
    flow->recent_arrivals++;
    kept->header.flow = flow->batch - 1; /* the state may be gone by the time we sort */
    ((struct arrival_batch *)collector->batches.items)[flow->batch - 1].count++;
}

static struct flow_hints hints_for_quic(const struct collector *collector, const struct slot *slot,
                                        uint64_t now_us)
{
    struct flow_hints hints = {0};
    hint_at_anchors(collector, slot, slot->anchor_side, now_us, &hints);
    if (!slot->client_leg_us || slot->handshake_us < slot->client_leg_us)
        return hints;
    hints.opening_legs_ms[slot->client_side] = slot->client_leg_us / 1000.0f;
    hints.opening_legs_ms[!slot->client_side] =
        (slot->handshake_us - slot->client_leg_us) / 1000.0f;
    hints.handshake_ms = slot->handshake_us / 1000.0f;
    hints.anchor_us = slot->handshake_us;
    hints.anchor_time_us =
        now_us - 1000ll * (int32_t)((uint32_t)(now_us / 1000) - slot->handshake_at_ms);
    hints.anchor_kind = ANCHOR_CLIENT_HANDSHAKE;
    hints.anchor_is_trusted = true;
    return hints;
}

static struct flow_hints hints_for(const struct collector *collector, const struct slot *slot,
                                   int side, uint64_t now_us)
{
    const struct flow_state *flow = &slot->state->flow[side];
    if (slot->shares_tracker)
        return hints_for_quic(collector, slot, now_us);
    struct rtt legs = two_way_rtt(collector, flow, SPAN_SECOND, now_us);
    struct flow_hints hints = {.far_ms = flow->far.latest_ms,
                               .legs_ms = legs.method ? legs.rtt_ms : 0};
    hint_at_anchors(collector, slot, side, now_us, &hints);
    return hints;
}

static struct flow_state *flow_with(const struct collector *collector, uint64_t id)
{
    struct slot *slot = slot_of(collector, id);
    return slot && slot->state ? &slot->state->flow[id & 1] : NULL;
}

void collector_set_estimator(struct collector *collector, uint64_t id, void *estimator)
{
    struct flow_state *flow = flow_with(collector, id);
    if (flow)
        flow->estimator = estimator;
}

void collector_close_fed_rows(struct collector *collector)
{
    const struct fed_row *rows = collector->fed_rows.items;
    for (size_t n = 0; n < collector->fed_rows.count; n++) {
        struct flow_state *flow = flow_with(collector, rows[n].id);
        if (flow)
            flow->fed_row = 0;
    }
}

static int by_time(const void *a, const void *b)
{
    const struct event_header *first = a, *second = b;
    if (first->time_us != second->time_us)
        return first->time_us < second->time_us ? -1 : 1;
    return first->flow < second->flow ? -1 : 1;
}

/* Only a flow that has passed through several CPUs needs it. Equal times keep their order. */
static void put_in_order(struct arrival_event *arrivals, uint32_t count)
{
    uint32_t ordered = 1;
    while (ordered < count &&
           arrivals[ordered - 1].header.time_us <= arrivals[ordered].header.time_us)
        ordered++;
    if (ordered >= count)
        return;
    for (uint32_t n = 0; n < count; n++)
        arrivals[n].header.flow = n;
    qsort(arrivals, count, sizeof(*arrivals), by_time);
}

/* False if the flow has no estimator. */
static bool feed(struct collector *collector, const struct arrival_batch *batch,
                 const struct arrival_event *arrivals)
{
    struct flow_state *flow = flow_with(collector, batch->id);
    if (!flow || !flow->estimator)
        return false;
    if (!flow->fed_row) {
        struct fed_row *row = append(collector, &collector->fed_rows, sizeof(*row));
        if (!row)
            return false;
        *row = (struct fed_row){batch->id, 0};
        flow->fed_row = collector->fed_rows.count;
    }
    ((struct fed_row *)collector->fed_rows.items)[flow->fed_row - 1].count += batch->count;
    collector->feed(flow->estimator, &batch->hints, arrivals, batch->count);
    return true;
}

void collector_group_arrivals(struct collector *collector)
{
    struct arrival_batch *batches = collector->batches.items;
    const struct arrival_event *arrivals = collector->arrivals.items;
    size_t count = collector->arrivals.count;
    struct arrival_event *sorted =
        reserve(collector, &collector->sorted_arrivals, count, sizeof(*sorted));
    if (!sorted)
        return;
    uint64_t latest_us = count ? arrivals[count - 1].header.time_us : 0;

    for (size_t n = 0, first = 0; n < collector->batches.count; n++) {
        batches[n].first = first;
        first += batches[n].count;
        batches[n].count = 0;
        struct slot *slot = slot_of(collector, batches[n].id);
        if (slot && slot->state) {
            slot->state->flow[batches[n].id & 1].batch = 0;
            batches[n].hints = hints_for(collector, slot, batches[n].id & 1, latest_us);
        }
    }
    for (size_t n = 0; n < count; n++) {
        struct arrival_batch *batch = &batches[arrivals[n].header.flow];
        sorted[batch->first + batch->count++] = arrivals[n];
    }
    for (size_t n = 0; collector->has_rings && n < collector->batches.count; n++)
        put_in_order(sorted + batches[n].first, batches[n].count);
    struct vector used = collector->grouped;
    collector->grouped = collector->batches;
    collector->batches = used;
    collector->batches.count = collector->arrivals.count = 0;
}

size_t collector_feed(struct collector *collector, size_t first, size_t end)
{
    const struct arrival_batch *batches = collector->grouped.items;
    const struct arrival_event *sorted = collector->sorted_arrivals.items;
    while (first < end && feed(collector, &batches[first], sorted + batches[first].first))
        first++;
    return first;
}
