#include "rtt.h"
#include "anchors.h"

enum { ESTIMATE_LIFE_MS = 1500, MOST_INDEPENDENT = 16 };
#define MOST_SKEW 1.25f
#define SMALL_SHARE 0.1f
#define ESTIMATE_TOLERANCE 0.15f

static float mean_ms(const struct series *series, enum span span)
{
    const struct sums *sums = &series->sums[span];
    if (!series->method)
        return NAN;
    if (sums->count < 2)
        return series->latest_ms;
    /* A few packets that met a stall must not stand for all the others. */
    float geometric_ms = expf(sums->logarithms / sums->weight);
    return fminf(sums->ms / sums->weight, MOST_SKEW * geometric_ms);
}

struct rtt two_way_rtt(const struct collector *collector, const struct flow_state *flow,
                       enum span span, uint64_t now_us)
{
    struct rtt rtt = NO_RTT;
    uint32_t far_age = age_ms(&flow->far, now_us), near_age = age_ms(&flow->near, now_us);
    if (!flow->far.method || (far_age > FORGOTTEN_MS && collector->mode != MODE_HANDSHAKE))
        return rtt;
    rtt.far_ms = mean_ms(&flow->far, span);
    if (!flow->near.method || flow->far.method == METHOD_PING)
        return rtt;
    rtt.near_ms = mean_ms(&flow->near, span);
    rtt.rtt_ms = rtt.near_ms + rtt.far_ms;
    rtt.method = flow->far.method;
    /* The older leg dates the RTT, unless it is a near leg that is too short to matter. */
    bool near_dates_it = near_age > far_age && rtt.near_ms > SMALL_SHARE * rtt.rtt_ms;
    rtt.evidence_at_ms = near_dates_it ? flow->near.at_ms : flow->far.at_ms;
    int percent = MIN(flow->near.percent_confidence, flow->far.percent_confidence);
    if (far_age > FRESH_MS)
        percent = MIN(percent, APPROXIMATE);
    /* With no fresh sample of the near leg, a queue that has grown there goes unseen. */
    if (near_age > FRESH_MS || (flow->near.method == METHOD_HANDSHAKE && far_age < near_age))
        percent = MIN(percent, HELD);
    rtt.confidence = percent / 100.0f;
    return rtt;
}

/* Two legs are more exact than an estimate, unless the near one is only held and has changed. An
 * estimate made at a loss sees a full queue, so the queueing on the far leg is allowed for.
 */
static bool contradicts(float estimate_ms, const struct rtt *legs, float least_ms)
{
    float allowed_ms = ESTIMATE_TOLERANCE * legs->rtt_ms + 2 * fmaxf(0, legs->rtt_ms - least_ms);
    bool is_possible = estimate_ms > legs->far_ms;
    return legs->confidence <= HELD / 100.0f && is_possible &&
           fabsf(estimate_ms - legs->rtt_ms) > allowed_ms;
}

/* A flow that sends little builds no queue, so its RTT stays what it was. */
static uint32_t anchor_life_ms(const struct collector *collector, bool is_light)
{
    return collector->mode == MODE_HANDSHAKE || is_light ? UINT32_MAX : FRESH_MS;
}

struct rtt current_rtt(const struct collector *collector, const struct connection_state *state,
                       int side, enum span span, uint64_t now_us, bool is_light)
{
    const struct flow_state *flow = &state->flow[side], *peer = &state->flow[!side];
    /* A direction that only acknowledges has the RTT of the one that sends. */
    uint32_t own_age = age_ms(&flow->far, now_us);
    bool mirrored = (own_age > FRESH_MS || flow->far.method == METHOD_HANDSHAKE) &&
                    age_ms(&peer->far, now_us) < own_age;
    struct rtt rtt = two_way_rtt(collector, mirrored ? peer : flow, span, now_us);
    if (mirrored)
        rtt = (struct rtt){rtt.rtt_ms,     rtt.far_ms, rtt.near_ms,
                           rtt.confidence, rtt.method, rtt.evidence_at_ms};

    const struct series *one_way = &flow->one_way;
    uint32_t age = age_ms(one_way, now_us);
    bool is_spin = one_way->method == METHOD_SPIN;
    bool is_recent = age <= (is_spin ? FORGOTTEN_MS : ESTIMATE_LIFE_MS) && !one_way->is_withdrawn;
    bool usable = one_way->method && (is_recent || one_way->sums[span].count);
    int percent = age > FRESH_MS && is_spin ? APPROXIMATE : one_way->percent_confidence;
    if (usable && (!rtt.method || contradicts(mean_ms(one_way, span), &rtt, flow->min_ms))) {
        bool far_fits = rtt.far_ms < mean_ms(one_way, span) && own_age <= FRESH_MS;
        return (struct rtt){mean_ms(one_way, span),
                            NAN,
                            far_fits ? rtt.far_ms : NAN,
                            percent / 100.0f,
                            one_way->method,
                            is_spin ? one_way->at_ms : flow->evidence_at_ms};
    }
    if (rtt.method || flow->has_outgrown_anchors || !uses_anchors(collector))
        return rtt;
    struct rtt anchored = anchored_rtt(&collector->slots[state->slot], side, now_us,
                                       anchor_life_ms(collector, is_light));
    return anchored.method ? anchored : rtt;
}

float confidence_of_mean(const struct connection_state *state, int side, enum span span,
                         const struct rtt *rtt)
{
    if (rtt->method != METHOD_TIMESTAMP && rtt->method != METHOD_SEQUENCE &&
        rtt->method != METHOD_SPIN)
        return rtt->confidence;
    const struct flow_state *flow = &state->flow[side], *peer = &state->flow[!side];
    bool has_legs = !isnan(rtt->near_ms);
    flow = !has_legs || flow->far.sums[span].count >= peer->far.sums[span].count ? flow : peer;
    bool near_matters = flow->near.latest_ms > rtt->rtt_ms / 2;
    int samples = MAX(near_matters ? MIN(flow->near.sums[span].count, flow->far.sums[span].count)
                                   : flow->far.sums[span].count,
                      1);
    samples = has_legs ? samples : MAX(flow->one_way.sums[span].count, 1);
    /* The chance that a mean of so many lies within 10%, if a quarter of their range is their
     * deviation. Samples that lie close in time are much alike, so only some count.
     */
    float chance = erff(0.1f * rtt->rtt_ms * sqrtf(MIN(samples, MOST_INDEPENDENT) / 2.0f) /
                        (flow->range_ms[span] / 4));
    float most = fminf(chance, (HELD + 10 * (samples - 1)) / 100.0f);
    return fminf(rtt->confidence, fmaxf(roundf(100 * most), 1) / 100);
}
