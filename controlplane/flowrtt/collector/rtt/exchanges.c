#include <stdlib.h>

#include "exchanges.h"
#include "samples.h"

enum {
    LARGEST_ACK = 50, /* bytes; nobody answers a datagram that only acknowledges */
    /* A host may hold an ACK for this long, unless it has announced otherwise (RFC 9000, 18.2). */
    MAX_ACK_DELAY_MS = 25,
    /* A sample stands for up to this many of the datagrams before it. A bulk transfer has far more
     * between its requests, and its queue does not show in them.
     */
    EXPLAINED_ARRIVALS = 100,
    KEPT_DELAYS = 12, /* enough to hold prompt answers, and few enough to follow a new route */
};
#define AGREEMENT 0.1f    /* of the RTT */
#define LATEST_SHARE 3.0f /* of the RTT: a later datagram answers something else, or a loss */

/* A datagram that the peer will answer. */
enum question {
    NO_QUESTION,
    REQUEST,  /* the peer was silent, so whatever it sends next is the answer */
    RESPONSE, /* the peer may have more to send, so only a mere ACK is the answer */
    PING,     /* as small as an ACK, but there was nothing to acknowledge */
};

/* What is known of one host, and of the leg to it. */
struct host_watch {
    uint64_t last_us;       /* when it sent its latest datagram */
    uint64_t last_large_us; /* and its latest that was larger than an ACK */
    enum question asked;    /* what it has yet to answer */
    uint64_t asked_us;
    float delays_ms[KEPT_DELAYS]; /* of its latest answers, newest first */
    int count;
    float opening_ms; /* the leg in the handshake, or when the route last grew longer */
    float base_ms;    /* the leg without queues */
    float leg_ms;
};

struct exchange {
    struct host_watch hosts[2];
    uint32_t arrivals; /* since the last sample */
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
        struct host_watch *host = &exchange->hosts[side];
        host->opening_ms = host->base_ms = host->leg_ms = leg_us / 1000.0f;
    }
    return exchange;
}

float exchanged_leg_ms(const struct exchange *exchange, int side)
{
    return exchange->hosts[side].base_ms;
}

static float base_rtt_ms(const struct exchange *exchange)
{
    return exchange->hosts[0].base_ms + exchange->hosts[1].base_ms;
}

/* The handshake may have waited for cryptography, so a quicker answer lowers the leg. But a single
 * quick datagram may have been on its way already, so it takes two that agree.
 */
static void update_base(struct host_watch *host, float tolerance_ms)
{
    float least_ms = INFINITY, agreed_ms = INFINITY;
    for (int n = 0; n < host->count; n++) {
        least_ms = MIN(least_ms, host->delays_ms[n]);
        for (int k = 0; k < n; k++)
            if (fabsf(host->delays_ms[n] - host->delays_ms[k]) <= tolerance_ms)
                agreed_ms = MIN(agreed_ms, MIN(host->delays_ms[n], host->delays_ms[k]));
    }
    if (host->count == KEPT_DELAYS && least_ms > host->opening_ms + MAX_ACK_DELAY_MS)
        host->opening_ms = least_ms;
    host->base_ms = MIN(host->opening_ms, agreed_ms);
}

static void add_sample(const struct collector *collector, struct connection_state *state,
                       uint64_t now_us)
{
    struct exchange *exchange = state->exchange;
    for (int side = 0; side < 2; side++) {
        struct flow_state *flow = &state->flow[side];
        float near_ms = exchange->hosts[side].leg_ms, far_ms = exchange->hosts[!side].leg_ms;
        add_weighted(&flow->near, near_ms, 1, now_us, METHOD_EXCHANGE, HELD);
        add_weighted(&flow->far, far_ms, 1, now_us, METHOD_EXCHANGE, HELD);
        add_to_statistics(collector, flow, near_ms + far_ms, METHOD_EXCHANGE);
        flow->explained_arrivals += MIN(exchange->arrivals, EXPLAINED_ARRIVALS);
    }
    exchange->arrivals = 0;
}

/* Returns whether the answer can be believed. QUIC's own RTT leaves out the time for which an ACK
 * was held. We cannot see that time, so a delay that a hold could explain only confirms the leg.
 */
static bool take_answer(const struct exchange *exchange, struct host_watch *host, float ms)
{
    float rtt_ms = base_rtt_ms(exchange), tolerance_ms = AGREEMENT * rtt_ms;
    if (ms > host->base_ms + MAX_ACK_DELAY_MS + LATEST_SHARE * rtt_ms)
        return false;
    memmove(host->delays_ms + 1, host->delays_ms, (KEPT_DELAYS - 1) * sizeof(float));
    host->delays_ms[0] = ms;
    host->count = MIN(host->count + 1, KEPT_DELAYS);
    update_base(host, tolerance_ms);
    host->leg_ms = MAX(host->base_ms, ms - MAX_ACK_DELAY_MS);
    return ms >= host->base_ms - tolerance_ms;
}

/* What a datagram that the host sends now asks of the peer. It asks nothing that we could time
 * unless the peer has answered all earlier ones.
 */
static enum question question_of(const struct host_watch *host, const struct host_watch *peer,
                                 uint64_t now_us, bool is_large)
{
    uint64_t leg_us = 1000 * peer->base_ms, hold_us = 1000 * MAX_ACK_DELAY_MS;
    if (now_us <= host->last_large_us + leg_us + hold_us)
        return NO_QUESTION;
    bool is_peer_silent = now_us > peer->last_us + 2 * leg_us + hold_us;
    if (is_large && is_peer_silent)
        return REQUEST;
    /* What looks like an ACK may also hold a small frame, which the peer is about to acknowledge.
     */
    if (is_large)
        return now_us > host->last_us + leg_us + hold_us ? RESPONSE : NO_QUESTION;
    uint64_t silence_us = now_us - MAX(host->last_us, peer->last_us);
    return is_peer_silent && silence_us > 2 * (1000 * host->base_ms + hold_us) ? PING : NO_QUESTION;
}

static bool is_answer(const struct host_watch *host, float ms, bool is_large)
{
    if (host->asked == PING) /* It may have been a late ACK after all, so it never raises a leg. */
        return ms <= host->base_ms + MAX_ACK_DELAY_MS;
    return host->asked == REQUEST || (host->asked == RESPONSE && !is_large);
}

void time_exchange(struct collector *collector, struct connection_state *state,
                   const struct arrival_event *datagram)
{
    const struct slot *slot = &collector->slots[state->slot];
    uint64_t now_us = datagram->header.time_us;
    if (!slot->shares_tracker)
        return;
    if (!state->exchange && !(state->exchange = new_exchange(collector, slot)))
        return;
    struct exchange *exchange = state->exchange;
    int side = datagram->header.flow & 1;
    struct host_watch *host = &exchange->hosts[side], *peer = &exchange->hosts[!side];
    /* Datagrams are missing before the first one and after a gap. Live, the two directions may also
     * reach us out of order, from different CPUs.
     */
    if (!host->last_us || now_us < peer->last_us || datagram->header.flags & ARRIVAL_AFTER_GAP) {
        host->asked = peer->asked = NO_QUESTION;
        host->last_large_us = peer->last_large_us = peer->last_us = MAX(now_us, peer->last_us);
    }
    exchange->arrivals++;
    bool is_large = datagram->length > LARGEST_ACK;
    float ms = (now_us - host->asked_us) / 1000.0f;
    if (is_answer(host, ms, is_large) && take_answer(exchange, host, ms))
        add_sample(collector, state, now_us);
    host->asked = NO_QUESTION;
    enum question question = question_of(host, peer, now_us, is_large);
    if (question != NO_QUESTION) {
        peer->asked = question;
        peer->asked_us = now_us;
    }
    host->last_us = now_us;
    if (is_large)
        host->last_large_us = now_us;
}
