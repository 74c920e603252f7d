#include "summaries.h"
#include "coarse_clock.h"
#include "collector/labels/labels.h"
#include "collector/loss/diagnosis.h"
#include "collector/rtt/statistics.h"
#include "collector/rtt/subsample.h"
#include "collector/vector.h"
#include "core/segment.h"
#include "names.h"

enum {
    LONG_FLOW_US = 10000000,
    LONG_FLOW_PACKETS = 25,
    EXPLAINED_ONE_IN = 3, /* of a long flow's arrivals, for its estimates to speak for it */
};

/* Too long, or too large, for its start to stand for all of it. */
static bool is_long(const struct connection_state *state, const struct connection *connection,
                    int side)
{
    const struct flow *flow = &connection->flow[side];
    bool is_busy = flow->data_packets >= LONG_FLOW_PACKETS || state->flow[side].arrivals;
    return (flow->flags | connection->flow[!side].flags) & FLOW_ELEPHANT ||
           state->flow[side].has_outgrown_anchors ||
           (is_busy && elapsed_us(flow->last_us, connection->start_us) > LONG_FLOW_US);
}

static bool reflects_its_life(const struct flow_state *statistics)
{
    if (statistics->statistics_method != METHOD_TRACKER &&
        statistics->statistics_method != METHOD_EXCHANGE)
        return statistics->statistics_method && statistics->statistics_method != METHOD_HANDSHAKE;
    return statistics->explained_arrivals >= statistics->arrivals / EXPLAINED_ONE_IN;
}

static void add_rtts(struct summary_row *row, const struct collector *collector,
                     struct connection_state *state, const struct connection *connection, int side)
{
    struct flow_state *statistics = statistics_for(state, connection, side);
    struct rtt anchor = anchor_of(collector, state, side);
    row->handshake_rtt_ms = fminf(state->flow[side].handshake_ms,
                                  one_way_handshake_ms(&collector->slots[state->slot], side));
    row->min_rtt_ms = least_rtt_ms(collector, state, statistics);
    row->median_rtt_ms = row->p95_rtt_ms = row->median_far_ms = NAN;
    if (row->protocol == PROTO_ICMP) {
        row->median_far_ms = subsample_quantile(&state->flow[side].subsample, 0.5f);
        row->method = isnan(row->median_far_ms) ? METHOD_NONE : METHOD_PING;
        return;
    }
    row->method = statistics->statistics_method ? statistics->statistics_method : anchor.method;
    if (!row->method && !isnan(row->handshake_rtt_ms))
        row->method = METHOD_HANDSHAKE;
    if (collector->mode != MODE_HANDSHAKE && is_long(state, connection, side) &&
        !reflects_its_life(statistics))
        return;
    if (isnan(row->min_rtt_ms) &&
        uses_anchors(collector)) /* a short flow's unconfirmed handshake */
        row->min_rtt_ms = row->handshake_rtt_ms;
    /* With no samples the quantiles are NaN, and then the anchor is all that there is. */
    row->median_rtt_ms = fmaxf(subsample_quantile(&statistics->subsample, 0.5f), row->min_rtt_ms);
    row->p95_rtt_ms = fmaxf(subsample_quantile(&statistics->subsample, 0.95f), row->min_rtt_ms);
}

static void leave_out_short_rtts(struct summary_row *row, struct collector *collector)
{
    row->handshake_rtt_ms = if_long_enough(collector, row->handshake_rtt_ms);
    row->min_rtt_ms = if_long_enough(collector, row->min_rtt_ms);
    row->median_far_ms = if_long_enough(collector, row->median_far_ms);
    if (is_too_short(collector, row->median_rtt_ms))
        row->median_rtt_ms = row->p95_rtt_ms = NAN;
}

static void add_diagnosis(struct summary_row *row, const struct diagnosis_row *found)
{
    row->faults = row->side_faults = UNKNOWN_FAULTS;
    if (!found)
        return;
    row->is_diagnosed = true;
    row->has_bounds = found->has_bounds;
    row->lost_near = MIN(found->lost_near, UINT32_MAX);
    row->lost_far = MIN(found->lost_far, UINT32_MAX);
    row->lost_far_min = MIN(found->lost_far_min, UINT32_MAX);
    row->lost_far_max = MIN(found->lost_far_max, UINT32_MAX);
    row->limit = found->limit;
    row->faults = found->faults;
    row->side_faults = found->side_faults;
}

void add_summary_rows(struct collector *collector, struct connection_state *state,
                      const struct connection *connection)
{
    for (int side = 0; side < 2; side++) {
        const struct flow *flow = &connection->flow[side];
        if (!flow->last_us && !flow->data_packets)
            continue;
        struct summary_row *row = append(collector, &collector->summary_rows, sizeof(*row));
        if (!row)
            return;
        *row = (struct summary_row){
            .name = name_of(state, connection, side),
            .start_us = connection->start_us,
            .end_us = MAX(flow->last_us, connection->start_us),
            .data_packets = flow->data_packets,
            .data_bytes = flow->data_bytes,
            .elephant = !!(flow->flags & FLOW_ELEPHANT),
            .protocol = protocol_of(connection),
            .wrapping = extra_of(collector, &collector->slots[state->slot]).wrapping,
        };
        row->sides = label_flow(collector, state->slot, connection, side, &row->groups);
        add_rtts(row, collector, state, connection, side);
        leave_out_short_rtts(row, collector);
        add_diagnosis(row, add_diagnosis_row(collector, state, connection, side, true));
    }
}
