#include "batches.h"
#include "slots.h"
#include "vector.h"

void add_arrival(struct collector *collector, struct connection_state *state,
                 const struct arrival_event *event)
{
    struct flow_state *flow = &state->flow[event->header.flow & 1];
    if (!flow->batch) {
        struct arrival_batch *batch = append(collector, &collector->batches, sizeof(*batch));
        if (!batch)
            return;
        *batch = (struct arrival_batch){
            .id = flow_id(event->header.flow, event->header.generation),
            .far_ms = flow->far.latest_ms,
        };
        flow->batch = collector->batches.count;
    }
    struct arrival_event *kept = append(collector, &collector->arrivals, sizeof(*kept));
    if (!kept)
        return;
    *kept = *event;
    kept->header.flow = flow->batch - 1; /* the state may be gone by the time we sort */
    ((struct arrival_batch *)collector->batches.items)[flow->batch - 1].count++;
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

    for (size_t n = 0, first = 0; n < collector->batches.count; n++) {
        batches[n].first = first;
        first += batches[n].count;
        batches[n].count = 0;
        struct slot *slot = slot_of(collector, batches[n].id);
        if (slot && slot->state)
            slot->state->flow[batches[n].id & 1].batch = 0;
    }
    for (size_t n = 0; n < count; n++) {
        struct arrival_batch *batch = &batches[arrivals[n].header.flow];
        sorted[batch->first + batch->count++] = arrivals[n];
    }
    collector->sorted_arrivals.count = count;
    collector->arrivals.count = 0;
}
