#include "advice.h"
#include "collector/rtt/rtt.h"
#include "collector/rtt/spin.h"
#include "slots.h"

enum { SHORTEST_RATE_WINDOW_US = 10000, ENOUGH_SAMPLES = 6, STEADY_RANGE_MS = 30 };
#define STEADY_RANGE 0.15f

/* The flow in the data plane's table, or NULL if its connection has ended or lost its slot. */
static struct flow *live_flow(const struct collector *collector, uint64_t id)
{
    if (!slot_of(collector, id))
        return NULL;
    struct connection *connection = &collector->table[(uint32_t)id / 2];
    return (uint16_t)LOAD(connection->generation) == id >> 32 ? &connection->flow[id & 1] : NULL;
}

void collector_allow_arrivals(struct collector *collector, uint64_t id, int allowed)
{
    struct flow *flow = live_flow(collector, id);
    if (!flow)
        return;
    flow->arrivals = allowed ? REQUEST_NONE : REQUEST_NO_ARRIVALS;
    if (slot_of(collector, id)->shares_tracker)
        flow[1].arrivals = flow->arrivals;
}

/* Whether the RTT varies so little that the data plane can take fewer spare samples. */
static bool is_steady(const struct flow_state *flow, const struct rtt *rtt)
{
    return flow->far.sums[SPAN_SECOND].count >= ENOUGH_SAMPLES &&
           flow->range_ms[SPAN_SECOND] < MAX(STEADY_RANGE * rtt->rtt_ms, STEADY_RANGE_MS);
}

void advise_data_plane(struct collector *collector, const struct connection_state *state, int side,
                       const struct rtt *rtt)
{
    struct slot *slot = &collector->slots[state->slot];
    struct flow *flow = live_flow(collector, flow_id(state->slot * 2 + side, slot->generation));
    if (!flow)
        return;
    uint32_t rtt_us = rtt->method ? MAX(rtt->rtt_ms * 1000, SHORTEST_RATE_WINDOW_US) : 0;
    rtt_us = collector->fixed_rtt_us ? collector->fixed_rtt_us : rtt_us;
    flow->rtt_us = (rtt_us & ~RTT_IS_STEADY) | is_steady(&state->flow[side], rtt) * RTT_IS_STEADY;
    slot->sides_with_rtt = (slot->sides_with_rtt & ~(1 << side)) | !!rtt_us << side;
    if (flow->flags & FLOW_QUIC && has_random_spin(state))
        flow->quic.ignores_spin = true;
    if (flow->arrivals == REQUEST_NO_ARRIVALS)
        return;
    bool has_legs = !isnan(rtt->near_ms) && rtt->confidence == 1;
    flow->arrivals = has_legs ? REQUEST_NONE : REQUEST_ARRIVALS;
    if (is_spinning(state, flow->last_us))
        flow->arrivals = REQUEST_SPIN_ONLY;
}

/* Tells the data plane a flow's first RTT without waiting for the interval to end. The collector's
 * slot records whether that has been done, because reading the data plane's table would take the
 * cache line away from the CPU that forwards the packets.
 */
void advise_first_rtt(struct collector *collector, const struct connection_state *state,
                      uint64_t now_us)
{
    for (int side = 0; side < 2; side++) {
        if (collector->slots[state->slot].sides_with_rtt >> side & 1)
            continue;
        struct rtt rtt = current_rtt(collector, state, side, SPAN_SECOND, now_us, false);
        if (rtt.method)
            advise_data_plane(collector, state, side, &rtt);
    }
}
