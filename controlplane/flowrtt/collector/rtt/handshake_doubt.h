/* A SYN proxy shakes hands in a server's place, so that the handshake's leg to that server is too
 * short, and all later samples look like a queue. The sign of one is that the server's first answer
 * is much slower than its handshake, although the connection has had no time to fill a queue.
 */
#pragma once
#include "collector/state.h"
#include "subsample.h"

enum { EARLY_ROUND_TRIPS = 3, EARLY_PACKETS = 20, LEAST_DOUBT_MS = 10, LATEST_ANSWER_MS = 1000 };
#define DOUBTED_SHARE 0.15f /* of the handshake's RTT */

INLINE bool is_much_slower(const struct flow_state *host, float ms)
{
    float rtt_ms = host->near.latest_ms + (host->far.method ? host->far.latest_ms : 0);
    return ms > host->near.latest_ms + fmaxf(LEAST_DOUBT_MS, DOUBTED_SHARE * rtt_ms);
}

/* To be called for each sample of a host's leg, before the sample is added. A slow first answer may
 * also have been held, so the handshake only ceases to be the baseline for the queueing.
 */
INLINE void judge_handshake(const struct collector *collector, struct connection_state *state,
                            int side, float ms, uint64_t now_us)
{
    const struct flow_state *host = &state->flow[side];
    bool is_first = state->unproven_sides >> side & 1;
    state->unproven_sides &= ~(1 << side);
    if (!is_first || ms > LATEST_ANSWER_MS || host->near.method != METHOD_HANDSHAKE ||
        !is_much_slower(host, ms))
        return;
    const struct flow *flows = collector->table[state->slot].flow;
    if (age_ms(&host->near, now_us) > EARLY_ROUND_TRIPS * (ms + host->far.latest_ms) &&
        flows[0].data_packets + flows[1].data_packets > EARLY_PACKETS)
        return;
    state->doubted_sides |= 1 << side;
    if (state->diagnosis)
        state->diagnosis->near[side].handshake_ms = state->diagnosis->far[!side].handshake_ms = NAN;
}

/* For a prompt answer that is about to replace the handshake's leg. If it confirms the doubt, the
 * RTTs that were made with that leg are forgotten. Returns whether they were.
 */
INLINE bool forget_proxys_rtts(struct connection_state *state, int side, float ms)
{
    const struct flow_state *host = &state->flow[side];
    if (!(state->doubted_sides >> side & 1) || host->near.method != METHOD_HANDSHAKE ||
        !is_much_slower(host, ms))
        return false;
    for (struct flow_state *flow = state->flow; flow < state->flow + 2; flow++) {
        subsample_free(&flow->subsample);
        flow->subsample = (struct subsample){0};
        flow->min_ms = NAN;
    }
    return true;
}
