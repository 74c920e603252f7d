#include "rows.h"
#include "coarse_clock.h"
#include "collector/advice.h"
#include "collector/labels/labels.h"
#include "collector/loss/diagnosis.h"
#include "collector/rtt/rtt.h"
#include "collector/rtt/statistics.h"
#include "collector/vector.h"
#include "diagnosis/antma/antma.h"
#include "names.h"

/* Over the flow's last RTT; without one, over the interval. */
static float rate_bps(const struct flow *flow, uint64_t interval_bytes, uint64_t interval_us)
{
    if (!interval_bytes)
        return 0;
    if (!flow->rtt_us)
        return 8e6f * interval_bytes / MAX(interval_us, 1);
    if (flow->bytes_per_ms_x16)
        return 8e3f / 16 * flow->bytes_per_ms_x16;
    uint32_t span_us = (uint32_t)flow->last_us - flow->window_start_us;
    uint32_t bytes = (uint32_t)flow->data_bytes - flow->window_start_bytes;
    return 8e6f * bytes / MAX(span_us, flow->rtt_us & ~RTT_IS_STEADY);
}

/* Whether a one-way flow sends too little to build a queue. A flow whose tracker was shed does not
 * count as light, since it may be acknowledging any amount of data.
 */
static bool is_light(const struct connection *connection, int side)
{
    const struct flow *flow = &connection->flow[side];
    return !connection->flow[!side].last_us && !(flow->flags & FLOW_ELEPHANT) &&
           flow->arrivals != REQUEST_NO_ARRIVALS;
}

struct rtt rtt_of_flow(const struct collector *collector, const struct connection_state *state,
                       const struct connection *connection, int side, enum span span)
{
    return current_rtt(collector, state, side, span, connection->flow[side].last_us,
                       is_light(connection, side));
}

static void add_sides(struct flow_row *row)
{
    bool is_src = row->sides & SRC_IS_LOCAL, is_dst = row->sides & DST_IS_LOCAL;
    row->local_ms = is_src ? row->near_ms : is_dst ? row->far_ms : NAN;
    row->remote_ms = is_src ? row->far_ms : is_dst ? row->near_ms : NAN;
}

struct flow_row describe_flow(struct collector *collector, struct connection_state *state,
                              const struct connection *connection, int side, enum span span,
                              struct rtt rtt, uint64_t now_us)
{
    if (is_too_short(collector, isnan(rtt.rtt_ms) ? rtt.far_ms : rtt.rtt_ms))
        rtt = NO_RTT;
    const struct flow *flow = &connection->flow[side];
    const struct slot *slot = &collector->slots[state->slot];
    struct progress reported = progress_of(collector, slot, span);
    const struct flow_state *statistics = statistics_for(state, connection, side);
    uint64_t since_us = MAX(collector->span_start_us[span], connection->start_us);
    uint64_t bytes = flow->data_bytes - reported.bytes[side];
    float rate = rate_bps(flow, bytes, now_us - MIN(since_us, now_us));
    /* A capture may end early in its last interval, and a busy controller may end one late. */
    uint64_t span_us =
        MAX(collector->span_length_us[span], elapsed_us(now_us, collector->span_start_us[span]));
    float counted = state->flow[side].estimated_flight_bytes;
    struct flow_row row = {
        .name = name_of(state, connection, side),
        .rtt_ms = rtt.rtt_ms,
        .near_ms = rtt.near_ms,
        .far_ms = rtt.far_ms,
        .min_rtt_ms = if_long_enough(collector,
                                     fminf(least_rtt_ms(collector, state, statistics), rtt.rtt_ms)),
        .jitter_ms = statistics->jitter_ms,
        .confidence = confidence_of_mean(state, side, span, &rtt),
        .evidence_age_s =
            rtt.method ? MAX((int32_t)(now_us / 1000 - rtt.evidence_at_ms), 0) / 1e3f : NAN,
        .rate_bps = rate,
        .mean_rate_bps = 8e6f * bytes / span_us,
        .flight_bytes = counted && rtt.method ? counted : rate / 8e3f * rtt.rtt_ms,
        .growth_bps_per_s = rtt.method && flow->growth_per_s ? 8e3f / 16 * flow->growth_per_s : NAN,
        .method =
            protocol_of(connection) == PROTO_ICMP && !isnan(rtt.far_ms) ? METHOD_PING : rtt.method,
        .elephant = !!(flow->flags & FLOW_ELEPHANT),
        .protocol = protocol_of(connection),
        .wrapping = extra_of(collector, slot).wrapping,
        .has_timestamps = protocol_of(connection) == PROTO_TCP && flow->tsval,
        .is_ping_request = protocol_of(connection) == PROTO_ICMP && !(flow->flags & FLOW_ANSWERED),
        .data_bytes = bytes,
        .data_packets = (uint32_t)flow->data_packets - reported.packets[side],
        .signals = UNKNOWN_COUNT,
        .loss = UNKNOWN_COUNT,
    };
    row.sides = label_flow(collector, state->slot, connection, side, &row.groups);
    add_sides(&row);
    return row;
}

static uint16_t loss_of(const struct connection_state *state, const struct flow *flow, int side)
{
    if (!state->diagnosis || !state->diagnosis->antma[side] || !flow->data_packets)
        return UNKNOWN_COUNT;
    struct loss loss = antma_loss(state->diagnosis->antma[side]);
    return lround(LOSS_UNITS * MIN(1.0, (double)(loss.near + loss.far) / flow->data_packets));
}

void add_flow_rows(struct collector *collector, struct connection_state *state,
                   const struct connection *connection, enum span span, uint64_t now_us)
{
    struct slot *slot = &collector->slots[state->slot];
    bool is_for_user = span == SPAN_INTERVAL || !collector->interval_progress;
    struct vector *rows = is_for_user ? &collector->flow_rows : &collector->second_rows;
    for (int side = 0; side < 2; side++) {
        if (!has_new_packets(collector, slot, span, connection, side))
            continue;
        struct flow_row *row = append(collector, rows, sizeof(*row));
        if (!row)
            return;
        struct rtt rtt = rtt_of_flow(collector, state, connection, side, span);
        *row = describe_flow(collector, state, connection, side, span, rtt, now_us);
        note_progress(collector, slot, span, side, &connection->flow[side]);
        if (span == SPAN_SECOND) {
            advise_data_plane(collector, state, side, &rtt);
            add_diagnosis_row(collector, state, connection, side, false);
        }
        if (!is_for_user)
            continue;
        row->loss = loss_of(state, &connection->flow[side], side);
        if (collector->caps)
            row->signals = __atomic_exchange_n(&collector->caps[state->slot * 2 + side].signals, 0,
                                               __ATOMIC_RELAXED);
    }
}
