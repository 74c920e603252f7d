#include "samples.h"
#include "collector/loss/queueing.h"
#include "handshake_doubt.h"
#include "subsample.h"

enum {
    MAX_ACK_DELAY_MS = 500, /* RFC 9293, 3.8.6.3 */
    MIN_ACK_DELAY_MS = 30,  /* no common stack's delayed-ACK timer is shorter */
    NEARBY_MS = 10,
    TIMESTAMP_TICKS_MS = 2,
    SHORT_HOLD_US = 10000,
    LONG_HOLD_US = 100000,
    QUIET_ARRIVALS = 40, /* in a second: too few to build a queue on any usual link */
    ARRIVALS_PER_SAMPLE = 16,
    MOST_SAMPLES_PER_ESTIMATE = 16,
};

void add_weighted(struct series *series, float ms, float weight, uint64_t now_us, int method,
                  int confidence)
{
    float logarithm = logf(MAX(ms, 0.001f));
    for (struct sums *sums = series->sums; sums < series->sums + SPANS; sums++) {
        /* A handshake sees the path before the flow has filled any queue. */
        if (!sums->count || series->method == METHOD_HANDSHAKE || sums->count == UINT16_MAX)
            *sums = (struct sums){0};
        sums->ms += weight * ms;
        sums->logarithms += weight * logarithm;
        sums->weight += weight;
        sums->count++;
    }
    series->latest_ms = ms;
    series->is_withdrawn = false;
    series->at_ms = now_us / 1000;
    series->method = method;
    series->percent_confidence = confidence;
}

static void add(struct series *series, float ms, uint64_t now_us, int method, int confidence)
{
    add_weighted(series, ms, 1, now_us, method, confidence);
}

void keep_ages_comparable(struct slot *slot, uint64_t now_us)
{
    if (keep_comparable(&slot->handshake_at_ms, now_us))
        slot->anchor.tsval = slot->anchor.tsecr = 0;
    for (int side = 0; slot->state && side < 2; side++) {
        struct flow_state *flow = &slot->state->flow[side];
        keep_comparable(&flow->near.at_ms, now_us);
        keep_comparable(&flow->far.at_ms, now_us);
        keep_comparable(&flow->one_way.at_ms, now_us);
        keep_comparable(&flow->evidence_at_ms, now_us);
    }
}

void start_span(struct connection_state *state, enum span span)
{
    for (struct flow_state *flow = state->flow; flow < state->flow + 2; flow++) {
        flow->near.sums[span].count = flow->far.sums[span].count = flow->one_way.sums[span].count =
            0;
        flow->lowest_ms[span] = flow->range_ms[span] = 0;
    }
}

/* Jitter is the mean step between samples, smoothed as in RFC 3550. */
void add_to_statistics(const struct collector *collector, struct flow_state *flow, float ms,
                       int method)
{
    if (flow->subsample.offered) {
        float step = fabsf(ms - flow->previous_ms);
        flow->jitter_ms =
            isnan(flow->jitter_ms) ? step : flow->jitter_ms + (step - flow->jitter_ms) / 16;
    }
    for (int span = 0; span < SPANS; span++) {
        float highest_ms = fmaxf(flow->lowest_ms[span] + flow->range_ms[span], ms);
        flow->lowest_ms[span] = flow->lowest_ms[span] ? fminf(flow->lowest_ms[span], ms) : ms;
        flow->range_ms[span] = highest_ms - flow->lowest_ms[span];
    }
    /* The handshake met no queue, so it would pull the median of a few samples down. */
    if (flow->statistics_method == METHOD_HANDSHAKE && flow->subsample.offered == 1)
        flow->subsample = (struct subsample){0};
    flow->previous_ms = ms;
    flow->statistics_method = method;
    flow->min_ms = fminf(flow->min_ms, ms);
    subsample_add(&flow->subsample, ms, collector->kept_samples);
}

void add_handshake(const struct collector *collector, struct connection_state *state,
                   const struct handshake_event *event)
{
    int side = event->header.flow & 1;
    struct flow_state *client = &state->flow[side], *server = &state->flow[!side];
    uint64_t now_us = event->header.time_us;
    float total_ms = event->total_us / 1000.0f, client_ms = event->client_leg_us / 1000.0f;
    bool both_legs = total_ms >= client_ms;
    if (total_ms)
        client->handshake_ms = total_ms;
    state->unproven_sides = 1 << !side;
    state->window_scales[side] = event->header.flags & 15;
    state->window_scales[!side] = event->header.flags >> 4;
    if (collector->mode == MODE_ONE_WAY)
        return;

    add(&client->near, client_ms, now_us, METHOD_HANDSHAKE, SURE);
    if (both_legs)
        add(&server->near, total_ms - client_ms, now_us, METHOD_HANDSHAKE, SURE);
    if (collector->mode == MODE_ALE || collector->mode == MODE_ANTMA || !total_ms)
        return;
    add_to_statistics(collector, client, total_ms, METHOD_HANDSHAKE);
    if (both_legs) {
        add(&client->far, total_ms - client_ms, now_us, METHOD_HANDSHAKE, SURE);
        add(&server->far, client_ms, now_us, METHOD_HANDSHAKE, SURE);
        add_to_statistics(collector, server, total_ms, METHOD_HANDSHAKE);
    }
}

/* Whether the host cannot have held its answer for long enough to pass for a queue. */
static bool held_little(const struct leg_event *event)
{
    bool is_bare_ack = !(event->header.flags & (LEG_PIGGYBACKED | LEG_OF_ACK));
    return event->max_hold_us <= MAX(SHORT_HOLD_US, MIN(event->delay_us / 8, LONG_HOLD_US)) ||
           (is_bare_ack && event->delay_us / 8 >= MAX_ACK_DELAY_MS * 1000);
}

/* Whether the host answered at once, or so nearly that it does not matter. */
static bool was_prompt(const struct flow_state *host, const struct leg_event *event)
{
    float ms = event->delay_us / 1000.0f, hold_ms = event->max_hold_us / 1000.0f;
    float other_leg_ms = host->far.method ? host->far.latest_ms : 0;
    if (hold_ms <= (ms - hold_ms + other_leg_ms) / 8)
        return true;
    if (event->header.flags & LEG_OF_ACK) /* as tight as its timestamp clock allows */
        return hold_ms <= TIMESTAMP_TICKS_MS && hold_ms < ms;
    /* A pure ACK is sent at once or by a timer. */
    return !(event->header.flags & (LEG_PIGGYBACKED | LEG_ALE)) && host->near.method &&
           ms < host->near.latest_ms + MIN_ACK_DELAY_MS;
}

/* An observer is usually close to one of the two hosts. So if the other host is far away, and this
 * one can have held its ACK for as long as a delayed-ACK timer runs, the delay may be that timer.
 */
static bool may_be_a_timer(const struct flow_state *host, const struct leg_event *event)
{
    return event->max_hold_us >= MIN_ACK_DELAY_MS * 1000 && host->far.method &&
           host->far.latest_ms > NEARBY_MS;
}

static void add_near_leg(struct flow_state *host, const struct leg_event *event, int method)
{
    struct series *near = &host->near;
    float ms = event->delay_us / 1000.0f;
    uint64_t now_us = event->header.time_us;
    if (was_prompt(host, event)) {
        add(near, ms, now_us, method, SURE);
    } else if (!near->method) {
        /* Only an upper bound, but an ACK's delay is limited, while idle time is not. */
        if (!(event->header.flags & LEG_OF_ACK) && !may_be_a_timer(host, event))
            add(near, ms, now_us, method, APPROXIMATE);
    } else if (ms <= near->latest_ms * 9 / 8 && method != METHOD_ALE) {
        /* Waiting only adds, so this confirms or lowers what we believe. */
        add(near, MIN(ms, near->latest_ms), now_us, method, near->percent_confidence);
    }
}

/* A sample stands for the time since the one before, while its packet was on the way. Samples are
 * sparse when a queue is full, and would count too little otherwise. One that may hold a delayed
 * ACK stands for less.
 */
static float time_stood_for(const struct flow_state *flow, const struct leg_event *event)
{
    float longest_ms = event->delay_us / 1000.0f;
    if (!held_little(event))
        longest_ms = isnan(flow->min_ms) ? 0 : MIN(flow->min_ms / 4, SHORT_HOLD_US / 1000);
    return 0.5f + fminf(age_ms(&flow->far, event->header.time_us), longest_ms);
}

/* The event's flow is the one that answered, so this is its near leg and its peer's far leg. */
void add_leg(const struct collector *collector, struct connection_state *state,
             const struct leg_event *event)
{
    int side = event->header.flow & 1, flags = event->header.flags;
    struct flow_state *host = &state->flow[side], *peer = &state->flow[!side];
    float ms = MAX(event->delay_us, 1) / 1000.0f;
    int method =
        flags & LEG_ALE ? METHOD_ALE : (flags & LEG_TIMESTAMP ? METHOD_TIMESTAMP : METHOD_SEQUENCE);

    if (flags & LEG_PING) {
        add(&host->near, ms, event->header.time_us, METHOD_PING, SURE);
        add(&peer->far, ms, event->header.time_us, METHOD_PING, SURE);
        subsample_add(&peer->subsample, ms, collector->kept_samples);
        return;
    }
    /* Data that comes later than any delayed ACK would: we missed the ACK, and saw idle time. */
    float path_ms = host->near.method ? host->near.latest_ms : 0;
    if (flags & LEG_PIGGYBACKED && !was_prompt(host, event) && ms > path_ms + MAX_ACK_DELAY_MS / 2)
        return;
    if (flags & LEG_ANTMA) {
        method = METHOD_ANTMA;
    } else if (collector->mode != MODE_ONE_WAY) {
        uint16_t count = host->near.sums[SPAN_SECOND].count;
        judge_handshake(collector, state, side, ms, event->header.time_us);
        if (was_prompt(host, event) && forget_proxys_rtts(state, side, ms) && host->far.method)
            add_to_statistics(collector, host, ms + host->far.latest_ms, METHOD_HANDSHAKE);
        add_near_leg(host, event, method);
        if (state->diagnosis && host->near.sums[SPAN_SECOND].count != count)
            add_queueing_sample(&state->diagnosis->near[side], host->near.latest_ms,
                                held_little(event));
    }
    if (flags & LEG_OF_ACK || (collector->mode == MODE_ANTMA && method != METHOD_ANTMA))
        return;
    if (state->diagnosis)
        add_queueing_sample(&state->diagnosis->far[!side], ms, held_little(event));
    add_weighted(&peer->far, ms, time_stood_for(peer, event), event->header.time_us, method,
                 flags & LEG_ALE ? APPROXIMATE : SURE);
    if (peer->near.method)
        add_to_statistics(collector, peer, ms + peer->near.latest_ms, method);
}

void add_estimate(const struct collector *collector, struct flow_state *flow, uint64_t now_us,
                  const struct estimate *estimate)
{
    uint32_t arrivals = flow->recent_arrivals;
    flow->recent_arrivals = 0;
    flow->has_outgrown_anchors = true;
    flow->estimated_flight_bytes = estimate->flight_bytes;
    if (isnan(estimate->rtt_ms)) {
        flow->one_way.is_withdrawn = true;
        return;
    }
    if (estimate->is_held &&
        flow->near.method) /* the legs are as old, and one of them is measured */
        return;
    add(&flow->one_way, estimate->rtt_ms, now_us, estimate->method, estimate->confidence * 100);
    flow->evidence_at_ms = now_us / 1000 - (uint32_t)fminf(estimate->age_s * 1000, OLDEST_MS);
    bool has_fresh_legs = flow->near.method && age_ms(&flow->far, now_us) <= FRESH_MS &&
                          flow->far.method != METHOD_EXCHANGE;
    if (has_fresh_legs || estimate->is_repeated)
        return;
    flow->explained_arrivals += arrivals;
    add_to_statistics(collector, flow, estimate->rtt_ms, estimate->method);
    /* A busy second counts for more than a quiet one, as it does among two-way samples. */
    uint32_t weight = collector->mode == MODE_AUTO ? arrivals / ARRIVALS_PER_SAMPLE : 0;
    for (uint32_t n = 1; n < MIN(weight, MOST_SAMPLES_PER_ESTIMATE); n++)
        subsample_add(&flow->subsample, estimate->rtt_ms, collector->kept_samples);
}

void add_shared_estimate(const struct collector *collector, struct connection_state *state,
                         uint64_t now_us, const struct estimate *estimate)
{
    state->flow[1].arrivals = state->flow[0].arrivals;
    state->flow[1].recent_arrivals = state->flow[0].recent_arrivals;
    state->flow[1].explained_arrivals = state->flow[0].explained_arrivals;
    for (struct flow_state *flow = state->flow; flow < state->flow + 2; flow++) {
        /* Legs from the handshake or from a quiet moment would miss a busy connection's queue. */
        bool is_quiet =
            flow->far.method == METHOD_EXCHANGE && flow->recent_arrivals <= QUIET_ARRIVALS;
        if (flow->arrivals >= collector->elephant_packets && !is_quiet)
            flow->near = flow->far = (struct series){0};
        /* The tracker goes by the handshake here, which the exchanges may have corrected. */
        struct estimate believed = *estimate;
        if (is_quiet && age_ms(&flow->far, now_us) < FORGOTTEN_MS)
            believed.rtt_ms = NAN;
        add_estimate(collector, flow, now_us, &believed);
        /* QUIC's networks have seen no real traffic, so a small flow keeps its handshake's RTT. */
        flow->has_outgrown_anchors = flow->arrivals >= collector->elephant_packets;
    }
}
