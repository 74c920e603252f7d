#include <stdlib.h>
#include <string.h>

#include "accounts.h"

/* An interval counts as loaded if it has at least about half the bytes of the busiest interval.
 * There are four bins to an octave, so those intervals are in the top five bins.
 */
enum { LOADED_BINS = 5 };

/* WHOLE, LOCAL and REMOTE are binned by delay. LOADED and IDLE are binned by the bytes of their
 * interval, so that the busiest intervals can be picked out.
 */
enum series { WHOLE, LOCAL, REMOTE, LOADED, IDLE, SERIES };

struct period {
    uint64_t bytes[LOCAL_END]; /* by the flow's local end */
    struct spread spreads[SERIES];
    struct losses losses; /* of the flows whose sides are known */
    double packets, lost; /* of all analysed flows, with or without known sides */
    uint32_t timed_intervals;
    bool is_used;
};

struct account {
    struct period periods[2]; /* the open one first */
    struct interval {
        uint64_t bytes, timed_bytes;
        double rtt_sum_ms, least_sum_ms;
    } interval;
    struct account *next_touched;
};

static struct account *account_of(struct accounts *accounts, uint32_t group)
{
    if (group >= accounts->count) {
        uint32_t count = 2 * group + 1;
        struct account **grown = realloc(accounts->by_group, count * sizeof(*grown));
        if (!grown)
            return NULL;
        memset(grown + accounts->count, 0, (count - accounts->count) * sizeof(*grown));
        accounts->by_group = grown;
        accounts->count = count;
    }
    struct account **place = &accounts->by_group[group];
    if (*place || (*place = calloc(1, sizeof(**place))))
        (*place)->periods[0].is_used = true;
    return *place;
}

/* Finds the accounts that a row is added to: the totals, and the row's groups. Returns how many
 * there are, or -1 if memory has run out.
 */
static int accounts_of(struct accounts *accounts, struct groups groups, uint8_t sides,
                       struct account *found[3])
{
    const uint32_t numbers[] = {0, groups.group, groups.other_group};
    const uint8_t left_out[] = {LEFT_OUT_OF_TOTALS, LEFT_OUT_OF_GROUP, LEFT_OUT_OF_OTHER_GROUP};
    int count = 0;
    for (int n = 0; n < 3 && (!n || numbers[n]); n++)
        if (!(sides & left_out[n]) && !(found[count++] = account_of(accounts, numbers[n])))
            return -1;
    return count;
}

static bool add_delay(struct period *period, enum series series, float ms, uint64_t bytes)
{
    return isnan(ms) || spread_add(&period->spreads[series], bin_of_delay(ms), ms, bytes);
}

static bool add_flow(struct account *account, const struct flow_row *row)
{
    struct period *period = account->periods;
    uint64_t bytes = row->data_bytes;
    period->bytes[row->sides & LOCAL_END] += bytes;
    account->interval.bytes += bytes;
    if (isnan(row->rtt_ms))
        return true;
    account->interval.timed_bytes += bytes;
    account->interval.rtt_sum_ms += (double)row->rtt_ms * bytes;
    account->interval.least_sum_ms += (double)row->min_rtt_ms * bytes;
    if (!add_delay(period, WHOLE, row->rtt_ms, bytes))
        return false;
    if (isnan(row->local_ms + row->remote_ms))
        return true;
    return add_delay(period, LOCAL, row->local_ms, bytes) &&
           add_delay(period, REMOTE, row->remote_ms, bytes);
}

bool account_for_flow(struct accounts *accounts, const struct flow_row *row)
{
    struct account *found[3];
    int count = row->data_bytes ? accounts_of(accounts, row->groups, row->sides, found) : 0;
    for (int n = 0; n < count; n++) {
        if (!found[n]->interval.bytes) {
            found[n]->next_touched = accounts->touched;
            accounts->touched = found[n];
        }
        if (!add_flow(found[n], row))
            return false;
    }
    return count >= 0;
}

bool account_for_losses(struct accounts *accounts, const struct diagnosis_row *row,
                        const struct losses *recent)
{
    struct account *found[3];
    struct losses by_side = row->sides & SRC_IS_LOCAL ? *recent : with_sides_swapped(recent);
    int count = accounts_of(accounts, row->groups, row->sides, found);
    for (int n = 0; n < count; n++) {
        struct period *period = found[n]->periods;
        period->packets += recent->packets;
        period->lost += recent->lost[0] + recent->lost[1];
        if (row->sides & LOCAL_END)
            add_losses(&period->losses, &by_side, 1);
    }
    return count >= 0;
}

bool accounts_end_interval(struct accounts *accounts)
{
    bool had_room = true;
    for (; accounts->touched; accounts->touched = accounts->touched->next_touched) {
        struct interval sums = accounts->touched->interval;
        struct spread *spreads = accounts->touched->periods[0].spreads;
        double weight = sums.timed_bytes;
        int bin = bin_of_bytes(sums.bytes);
        accounts->touched->periods[0].timed_intervals += weight > 0;
        if (weight)
            had_room &= spread_add(&spreads[LOADED], bin, sums.rtt_sum_ms / weight, weight) &&
                        spread_add(&spreads[IDLE], bin, sums.least_sum_ms / weight, weight);
        accounts->touched->interval = (struct interval){0};
    }
    return had_room;
}

void accounts_end_period(struct accounts *accounts)
{
    for (uint32_t group = 0; group < accounts->count; group++) {
        struct account *account = accounts->by_group[group];
        if (!account)
            continue;
        for (int series = 0; series < SERIES; series++)
            free(account->periods[1].spreads[series].bins);
        account->periods[1] = account->periods[0];
        account->periods[0] = (struct period){0};
        if (!account->periods[1].is_used) {
            free(account);
            accounts->by_group[group] = NULL;
        }
    }
}

static float mean_when_busiest(const struct bin *all)
{
    int top = SPREAD_BINS;
    while (top && !all[top - 1].weight)
        top--;
    struct bin busiest = {0};
    for (int bin = MAX(0, top - LOADED_BINS); bin < top; bin++) {
        busiest.weight += all[bin].weight;
        busiest.sum += all[bin].sum;
    }
    return top ? busiest.sum / busiest.weight : NAN;
}

static struct group_row describe(const struct account *account, int periods, double seconds)
{
    struct bin all[SERIES][SPREAD_BINS] = {0};
    struct period total = {0};
    for (const struct period *period = account->periods; periods--; period++) {
        for (int series = 0; series < SERIES; series++)
            spread_expand(&period->spreads[series], all[series]);
        for (int end = 0; end < LOCAL_END; end++)
            total.bytes[end] += period->bytes[end];
        add_losses(&total.losses, &period->losses, 1);
        total.packets += period->packets;
        total.lost += period->lost;
    }
    uint64_t up = total.bytes[SRC_IS_LOCAL], down = total.bytes[DST_IS_LOCAL];
    uint64_t bytes = total.bytes[0] + up + down;
    return (struct group_row){
        .rtt_p50_ms = quantile_of(all[WHOLE], 0.5),
        .rtt_p95_ms = quantile_of(all[WHOLE], 0.95),
        .local_p50_ms = quantile_of(all[LOCAL], 0.5),
        .local_p95_ms = quantile_of(all[LOCAL], 0.95),
        .remote_p50_ms = quantile_of(all[REMOTE], 0.5),
        .remote_p95_ms = quantile_of(all[REMOTE], 0.95),
        .idle_rtt_ms = mean_when_busiest(all[IDLE]),
        .loaded_rtt_ms = mean_when_busiest(all[LOADED]),
        .legs_share = total_weight(all[LOCAL]) / MAX(bytes, 1),
        .rate_bps = 8.0 * bytes / seconds,
        .download_bps = up + down ? 8.0 * down / seconds : NAN,
        .upload_bps = up + down ? 8.0 * up / seconds : NAN,
        .loss_percent = total.packets > 0 ? 100 * fmax(0, total.lost) / total.packets : NAN,
        .data_bytes = bytes,
        .has_losses = total.losses.packets > 0,
        .losses = figures_of(&total.losses),
    };
}

size_t accounts_list(const struct accounts *accounts, int periods, double seconds,
                     struct group_row *rows, size_t room)
{
    size_t count = 0;
    for (uint32_t group = 0; group < accounts->count; group++) {
        const struct account *account = accounts->by_group[group];
        if (!account || (periods == 1 && !account->periods[0].is_used))
            continue;
        if (count < room) {
            rows[count] = describe(account, periods, seconds);
            rows[count].group = group;
        }
        count++;
    }
    return count;
}

float sketch_level(int point)
{
    static const float LEVELS[SKETCH_POINTS] = {0.1f, 0.3f, 0.5f, 0.7f, 0.86f, 0.95f, 0.99f};
    return LEVELS[point];
}

/* Returns the weight of the whole spread. */
static double sketch(const struct spread *spread, float *points)
{
    for (int point = 0; point < SKETCH_POINTS; point++)
        points[point] = sketch_level(point);
    return spread_quantiles(spread, points, SKETCH_POINTS);
}

static float spreads_mean_when_busiest(const struct spread *spread)
{
    struct bin all[SPREAD_BINS] = {0};
    spread_expand(spread, all);
    return mean_when_busiest(all);
}

static void describe_for_history(const struct period *period, uint32_t group,
                                 struct history_row *row)
{
    const struct losses *losses = &period->losses;
    *row = (struct history_row){
        .group = group,
        .other_bytes = period->bytes[0],
        .download_bytes = period->bytes[DST_IS_LOCAL],
        .upload_bytes = period->bytes[SRC_IS_LOCAL],
        .timed_seconds = period->timed_intervals,
        .other_packets = period->packets - losses->packets,
        .other_lost = period->lost - losses->lost[0] - losses->lost[1],
        .data_packets = losses->packets,
        .lost_local = losses->lost[0],
        .lost_remote = losses->lost[1],
        .local_queue_ms = mean_of(losses->queue_ms[0]),
        .remote_queue_ms = mean_of(losses->queue_ms[1]),
        .least_rtt_ms = mean_of(losses->least_rtt_ms),
        .idle_rtt_ms = spreads_mean_when_busiest(&period->spreads[IDLE]),
        .loaded_rtt_ms = spreads_mean_when_busiest(&period->spreads[LOADED]),
    };
    row->timed_bytes = sketch(&period->spreads[WHOLE], row->rtt_ms);
    row->legs_bytes = sketch(&period->spreads[LOCAL], row->local_ms);
    sketch(&period->spreads[REMOTE], row->remote_ms);
}

size_t accounts_list_history(const struct accounts *accounts, struct history_row *rows, size_t room)
{
    size_t count = 0;
    for (uint32_t group = 0; group < accounts->count; group++)
        if (accounts->by_group[group] && count++ < room)
            describe_for_history(accounts->by_group[group]->periods, group, &rows[count - 1]);
    return count;
}

void accounts_free(struct accounts *accounts)
{
    accounts_end_period(accounts); /* two periods without traffic leave nothing */
    accounts_end_period(accounts);
    free(accounts->by_group);
}
