#include <stdlib.h>

#include "exchanges.h"
#include "samples.h"
#include "spin.h"

enum {
    LARGEST_ACK = 50, /* bytes; nobody answers a datagram that only acknowledges */
    /* A host may hold an ACK for this long, unless it has announced otherwise (RFC 9000, 18.2). */
    MAX_ACK_DELAY_MS = 25,
    /* A sample stands for up to this many of the datagrams before it. A bulk transfer has far more
     * between its requests, and its queue does not show in them.
     */
    EXPLAINED_ARRIVALS = 100,
    KEPT_DELAYS = 12, /* enough to hold one prompt answer, and few enough to follow a new route */
};
#define EARLIEST_SHARE 0.5f /* of the least leg: anything sooner was on its way already */
#define LATEST_SHARE 3.0f   /* anything later answers something else, or follows a loss */

struct exchange {
    uint64_t last_us[2];
    uint64_t asked_us[2]; /* when each side sent the request that awaits an answer, or 0 */
    float delays_ms[2][KEPT_DELAYS]; /* the latest answers of each side, newest first */
    float least_ms[2], leg_ms[2];    /* the least of those, and the leg as last estimated */
    uint32_t arrivals;               /* since the last sample */
};

/* The handshake's legs are the first yardstick. Without them an answer cannot be told from a
 * datagram that the peer has sent for reasons of its own.
 */
static struct exchange *new_exchange(struct collector *collector, const struct slot *slot)
{
    if (!slot->client_leg_us || slot->handshake_us < slot->client_leg_us)
        return NULL;
    struct exchange *exchange = calloc(1, sizeof(*exchange));
    collector->out_of_memory |= !exchange;
    for (int side = 0; exchange && side < 2; side++) {
        uint32_t leg_us = side == slot->client_side ? slot->client_leg_us
                                                    : slot->handshake_us - slot->client_leg_us;
        exchange->least_ms[side] = exchange->leg_ms[side] = leg_us / 1000.0f;
        for (int n = 0; n < KEPT_DELAYS; n++)
            exchange->delays_ms[side][n] = exchange->leg_ms[side];
    }
    return exchange;
}

/* QUIC's own RTT leaves out the time for which an ACK was held. We cannot see that time, so a
 * delay that the hold could account for only confirms the leg.
 */
static void add_answer(const struct collector *collector, struct connection_state *state, int side,
                       float ms, uint64_t now_us)
{
    struct exchange *exchange = state->exchange;
    float *delays_ms = exchange->delays_ms[side];
    exchange->least_ms[side] = ms;
    for (int n = KEPT_DELAYS - 1; n; n--) {
        delays_ms[n] = delays_ms[n - 1];
        exchange->least_ms[side] = MIN(exchange->least_ms[side], delays_ms[n]);
    }
    delays_ms[0] = ms;
    ms = exchange->leg_ms[side] = MAX(exchange->least_ms[side], ms - MAX_ACK_DELAY_MS);
    float other_ms = exchange->leg_ms[!side];
    for (int own = 0; own < 2; own++) {
        struct flow_state *flow = &state->flow[own];
        add_weighted(&flow->near, own == side ? ms : other_ms, 1, now_us, METHOD_EXCHANGE, HELD);
        add_weighted(&flow->far, own == side ? other_ms : ms, 1, now_us, METHOD_EXCHANGE, HELD);
        add_to_statistics(collector, flow, ms + other_ms, METHOD_EXCHANGE);
        flow->explained_arrivals += MIN(exchange->arrivals, EXPLAINED_ARRIVALS);
    }
    exchange->arrivals = 0;
}

void time_exchange(struct collector *collector, struct connection_state *state,
                   const struct arrival_event *datagram)
{
    const struct slot *slot = &collector->slots[state->slot];
    uint64_t now_us = datagram->header.time_us;
    if (!slot->shares_tracker || is_spinning(state, now_us))
        return;
    if (!state->exchange && !(state->exchange = new_exchange(collector, slot)))
        return;
    struct exchange *exchange = state->exchange;
    int side = datagram->header.flow & 1;
    uint64_t latest_us = MAX(exchange->last_us[0], exchange->last_us[1]);
    /* Live, the two directions may reach us out of order, from different CPUs. */
    if (now_us < latest_us || datagram->header.flags & ARRIVAL_AFTER_GAP)
        exchange->asked_us[0] = exchange->asked_us[1] = 0;
    exchange->arrivals++;

    float least_ms = exchange->least_ms[side], rtt_ms = least_ms + exchange->least_ms[!side];
    float ms = (now_us - exchange->asked_us[!side]) / 1000.0f;
    bool is_answer = exchange->asked_us[!side] && ms >= EARLIEST_SHARE * least_ms &&
                     ms <= least_ms + MAX_ACK_DELAY_MS + LATEST_SHARE * rtt_ms;
    if (is_answer)
        add_answer(collector, state, side, ms, now_us);
    exchange->asked_us[!side] = 0;

    /* After this much silence, every earlier datagram has had its answer. */
    bool was_silent =
        latest_us && now_us > latest_us + 1000 * (uint64_t)(rtt_ms + MAX_ACK_DELAY_MS);
    if (was_silent)
        exchange->asked_us[side] = datagram->length > LARGEST_ACK ? now_us : 0;
    exchange->last_us[side] = now_us;
}
