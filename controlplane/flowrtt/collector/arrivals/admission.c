#include <stdlib.h>

#include "admission.h"
#include "batches.h"
#include "collector/slots.h"

enum {
    /* At most this many connections get an estimator while they are small. The others get one when
     * they have sent as many packets as an elephant.
     */
    MOST_SMALL_ESTIMATORS = 512,
    /* A TCP flow's first arrivals are kept back, since an estimator costs far more than they do,
     * and has nothing to add to the anchors of a flow that ends after so few.
     */
    EARLY_ARRIVALS = 5,
    MOST_WAITING = 4096, /* connections whose arrivals are being kept back */
};

struct early_arrivals {
    uint32_t count;
    struct arrival_event events[EARLY_ARRIVALS];
};

static bool is_large(const struct collector *collector, uint32_t flow, bool is_quic)
{
    const struct flow *flows = collector->table[flow / 2].flow, *own = &flows[flow % 2],
                      *peer = &flows[!(flow % 2)];
    uint64_t packets = is_quic         ? own->data_packets + peer->data_packets
                       : peer->last_us ? 0
                                       : peer->peers_search.packets;
    return own->flags & FLOW_ELEPHANT || packets >= collector->elephant_packets;
}

static void forget_early(struct collector *collector, struct connection_state *state)
{
    collector->waiting_connections -= !!state->early;
    free(state->early);
    state->early = NULL;
}

/* False if the flow has had all its early arrivals, or there is no room to keep them. */
static bool keep_back(struct collector *collector, struct connection_state *state,
                      const struct arrival_event *arrival)
{
    if (!state->early && collector->waiting_connections < MOST_WAITING &&
        (state->early = calloc(1, sizeof(*state->early))))
        collector->waiting_connections++;
    if (!state->early || state->early->count == EARLY_ARRIVALS)
        return false;
    state->early->events[state->early->count++] = *arrival;
    return true;
}

bool admit_arrival(struct collector *collector, struct slot *slot,
                   const struct arrival_event *arrival)
{
    bool is_quic = arrival->header.flags & ARRIVAL_QUIC;
    /* The usual case must not read the table, which would take it from the forwarding CPU's cache.
     */
    if (slot->state && slot->state->is_admitted)
        return true;
    bool is_small = !is_large(collector, arrival->header.flow, is_quic);
    bool has_room = collector->small_estimators < MOST_SMALL_ESTIMATORS;
    bool is_two_way = slot->client_leg_us && !is_quic; /* its handshake showed both directions */
    if (is_small && (is_two_way || !has_room)) {
        if (slot->state) /* the kept arrivals would be followed by a gap */
            forget_early(collector, slot->state);
        return false;
    }
    if (is_small && !is_quic && !slot->state && collector->waiting_connections >= MOST_WAITING)
        return false;
    struct connection_state *state = make_state(collector, slot);
    if (!state || (is_small && !is_quic && keep_back(collector, state, arrival)))
        return false;
    state->is_admitted = true;
    collector->small_estimators += state->is_admitted_small = is_small;
    for (uint32_t n = 0; state->early && n < state->early->count; n++)
        add_arrival(collector, state, &state->early->events[n]);
    forget_early(collector, state);
    return true;
}
