#include "history.h"
#include "order.h"

/* A host can be late, but not early, so the typical value lies below the median. */
#define TYPICAL_SHARE 0.35
#define SHORTEST_RTT 1e-4
#define LONGEST_RTT 20.0

void note_anchor(struct history *history, struct anchor anchor, struct moment end,
                 bool has_timestamps)
{
    if (!(anchor.rtt >= SHORTEST_RTT))
        return;
    if (history->pending_count < PENDING_ANCHORS) {
        uint32_t n = history->pending_count;
        history->pending[n].origin = (origin){end.time - anchor.rtt, end.ticks};
        history->pending[n].rtt = anchor.rtt;
        history->pending[n].has_origin = has_timestamps && !anchor.is_untimed;
    }
    history->pending_count++;
    history->pending_time = end.time;
    for (int n = 0; n < 2; n++)
        history->quality_sums[n] += anchor.quality[n];
}

/* The origin from which the RTT at `moment` is `rtt`. */
static origin origin_for(struct moment moment, double rtt)
{
    return (origin){moment.time - rtt, moment.ticks};
}

static void sum_up_origins(const struct history *history, const struct present *present,
                           struct anchor_summary *summary)
{
    double rtts[PENDING_ANCHORS];
    int count = 0;
    struct moment reference = {0};
    for (uint32_t n = 0; n < MIN(history->pending_count, PENDING_ANCHORS); n++) {
        if (!history->pending[n].has_origin || (count && !present->clock->tick))
            continue;
        reference = count ? reference : history->pending[n].origin;
        rtts[count++] = delay_change(present->clock, history->pending[n].origin, reference);
    }
    summary->has_origins = count || present->delay->is_known;
    if (count) {
        summary->typical_origin = origin_for(reference, quantile_of(rtts, count, TYPICAL_SHARE));
        summary->least_origin = origin_for(reference, rtts[0]);
    } else { /* they are taken to stand for the whole reading */
        summary->typical_origin = origin_for(present->delay->typical, summary->typical);
        summary->least_origin = origin_for(present->delay->typical, summary->least);
    }
}

void close_anchors(struct history *history, const struct present *present)
{
    int count = MIN(history->pending_count, PENDING_ANCHORS);
    if (!count)
        return;
    double rtts[PENDING_ANCHORS];
    for (int n = 0; n < count; n++)
        rtts[n] = history->pending[n].rtt;
    struct anchor_summary summary = {.time = history->pending_time,
                                     .count = history->pending_count};
    summary.typical = quantile_of(rtts, count, TYPICAL_SHARE);
    summary.least = rtts[0];
    summary.window = summary.typical * present->bytes_per_second;
    for (int n = 0; n < 2; n++) {
        summary.quality[n] = history->quality_sums[n] / history->pending_count;
        history->quality_sums[n] = 0;
    }
    sum_up_origins(history, present, &summary);
    history->pending_count = 0;
    history->count = MIN(history->count + 1, REMEMBERED_READINGS);
    for (uint32_t n = history->count - 1; n; n--)
        history->summaries[n] = history->summaries[n - 1];
    history->summaries[0] = summary;
}

void forget_origins(struct history *history)
{
    for (uint32_t n = 0; n < history->count; n++)
        history->summaries[n].has_origins = false;
    for (int n = 0; n < PENDING_ANCHORS; n++)
        history->pending[n].has_origin = false;
}

/* What one reading's anchors say of the RTT now, or NaN. */
static double rtt_by(const struct anchor_summary *summary, enum recipe recipe,
                     const struct present *present)
{
    const struct delay_reading *delay = present->delay;
    bool is_least = recipe == RECIPE_LEAST_PLUS_CHANGE;
    switch (recipe) {
    case RECIPE_LEAST:
        return summary->least;
    case RECIPE_LEAST_PLUS_CHANGE:
    case RECIPE_TYPICAL_PLUS_CHANGE: {
        origin from = is_least ? summary->least_origin : summary->typical_origin;
        bool can_tell = delay->is_known && summary->has_origins &&
                        (present->clock->tick || from.ticks == delay->typical.ticks);
        return can_tell ? delay_change(present->clock, from, delay->typical) : NAN;
    }
    case RECIPE_LEAST_PLUS_QUEUE:
        return delay->is_known ? summary->least + delay->above_floor : NAN;
    case RECIPE_SAME_WINDOW:
        return summary->window / present->bytes_per_second;
    default:
        return summary->typical;
    }
}

struct suggestion suggest(const struct history *history, enum recipe recipe,
                          const struct present *present)
{
    double rtts[REMEMBERED_READINGS], sorted[REMEMBERED_READINGS];
    int count = 0;
    for (uint32_t n = 0; n < history->count; n++) {
        rtts[n] = rtt_by(&history->summaries[n], recipe, present);
        if (rtts[n] >= SHORTEST_RTT && rtts[n] <= LONGEST_RTT)
            sorted[count++] = rtts[n];
    }
    if (!count)
        return (struct suggestion){0};
    double typical = quantile_of(sorted, count, 0.5), rtt = sorted[0];
    if (recipe == RECIPE_TYPICAL || recipe == RECIPE_TYPICAL_PLUS_CHANGE)
        rtt = typical;
    else if (recipe == RECIPE_LATEST || recipe == RECIPE_SAME_WINDOW)
        rtt = rtts[0];
    if (!(rtt >= SHORTEST_RTT && rtt <= LONGEST_RTT))
        return (struct suggestion){0};

    const struct anchor_summary *chosen = history->summaries;
    while (rtts[chosen - history->summaries] != rtt)
        chosen++;
    for (int n = 0; n < count; n++)
        sorted[n] = fabs(sorted[n] / rtt - 1);
    return (struct suggestion){
        .rtt = rtt,
        .anchor_rtt = chosen->typical,
        .newest_age = present->time - history->summaries[0].time,
        .own_age = present->time - chosen->time,
        .anchors = chosen->count,
        .readings = count,
        .spread = quantile_of(sorted, count, count == 2 ? 1 : 0.5),
        .quality = {chosen->quality[0], chosen->quality[1]},
    };
}
