#include <stdlib.h>

#include "collector/loss/diagnosis.h"
#include "collector/rtt/samples.h"
#include "collector/rtt/subsample.h"
#include "slots.h"
#include "vector.h"

struct slot *slot_of(const struct collector *collector, uint64_t id)
{
    uint32_t index = (uint32_t)id / 2;
    if (index >= collector->slot_count)
        return NULL;
    struct slot *slot = &collector->slots[index];
    return slot->is_open && slot->generation == id >> 32 ? slot : NULL;
}

void close_slot(struct collector *collector, struct slot *slot)
{
    if (slot->state) {
        collector->small_estimators -= slot->state->is_admitted_small;
        collector->waiting_connections -= !!slot->state->early;
        free(slot->state->early);
        subsample_free(&slot->state->flow[0].subsample);
        subsample_free(&slot->state->flow[1].subsample);
        free_diagnosis(slot->state->diagnosis);
        free(slot->state->spin);
        free(slot->state->exchange);
        free(slot->state);
    }
    *slot = (struct slot){.generation = slot->generation, .is_listed = slot->is_listed};
}

/* Any event of a newer connection opens the slot, because its EVENT_OPEN may have been lost. */
struct slot *open_slot(struct collector *collector, uint32_t index, uint16_t generation)
{
    struct slot *slot = &collector->slots[index];
    int16_t newer = generation - slot->generation;
    if (newer <= 0)
        return !newer && slot->is_open ? slot : NULL;
    close_slot(collector, slot);
    if (!slot->is_listed) {
        uint32_t *entry = append(collector, &collector->listed, sizeof(*entry));
        if (!entry)
            return NULL;
        *entry = index;
    }
    if (collector->interval_progress)
        collector->interval_progress[index] = (struct progress){0};
    *slot = (struct slot){.generation = generation, .is_open = true, .is_listed = true};
    return slot;
}

void unlist_closed_slots(struct collector *collector)
{
    uint32_t *listed = collector->listed.items;
    size_t kept = 0;
    for (size_t n = 0; n < collector->listed.count; n++) {
        struct slot *slot = &collector->slots[listed[n]];
        if ((slot->is_listed = slot->is_open))
            listed[kept++] = listed[n];
    }
    collector->listed.count = kept;
}

bool keep_handshake(struct slot *slot, const struct handshake_event *event)
{
    if (slot->state || event->header.flags || slot->handshake_us || slot->client_leg_us)
        return false;
    slot->handshake_at_ms = event->header.time_us / 1000;
    slot->handshake_us = event->total_us;
    slot->client_leg_us = event->client_leg_us;
    slot->client_side = event->header.flow & 1;
    slot->handshake_is_new = true;
    return true;
}

struct connection_state *view_state(const struct collector *collector, const struct slot *slot,
                                    struct connection_state *scratch)
{
    if (slot->state)
        return slot->state;
    *scratch = (struct connection_state){.slot = slot - collector->slots};
    for (struct flow_state *flow = scratch->flow; flow < scratch->flow + 2; flow++)
        flow->min_ms = flow->jitter_ms = flow->handshake_ms = NAN;
    struct handshake_event handshake = {
        {.time_us = slot->handshake_at_ms * 1000ull, .flow = slot->client_side},
        slot->handshake_us,
        slot->client_leg_us,
    };
    if (slot->client_leg_us)
        add_handshake(collector, scratch, &handshake);
    if (!slot->handshake_is_new)
        for (int span = 0; span < SPANS; span++)
            start_span(scratch, span);
    return scratch;
}

struct connection_state *make_state(struct collector *collector, struct slot *slot)
{
    if (slot->state)
        return slot->state;
    struct connection_state *state = malloc(sizeof(*state));
    collector->out_of_memory |= !state;
    return state ? slot->state = view_state(collector, slot, state) : NULL;
}
