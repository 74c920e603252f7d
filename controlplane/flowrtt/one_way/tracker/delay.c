#include "delay.h"
#include "order.h"

#define PROMPT_GAP 0.002 /* after so short a gap, a new TSecr has only just arrived */
#define PACED_GAP 0.02   /* the same for a sender that had more to send */
#define STEADY_LAG 0.002 /* its typical change in a reading, beyond the clocks' ticks */

static void add_delay(struct delay_samples *samples, const struct host_clock *clock,
                      struct moment moment)
{
    if (!clock->tick)
        return;
    if (!samples->offered || fabs(samples->tick / clock->tick - 1) > 0.01)
        *samples = (struct delay_samples){.first = moment, .tick = clock->tick, .stride = 1};
    float delay = delay_change(clock, samples->first, moment);
    samples->sum += delay;
    samples->least = MIN(samples->least, delay);
    if (samples->offered++ & (samples->stride - 1))
        return;
    if (samples->count == DELAY_SAMPLES) {
        samples->count /= 2;
        samples->stride *= 2;
        for (uint32_t n = 0; n < samples->count; n++)
            samples->kept[n] = samples->kept[2 * n];
    }
    samples->kept[samples->count++] = delay;
}

/* How much longer `echo` took from the peer's clock to the sender's than `earlier` did. */
static double lag_change(const struct delay_watch *watch, struct echo earlier, struct echo echo)
{
    return (echo.own_ticks - earlier.own_ticks) * watch->own.tick -
           (echo.peer_ticks - earlier.peer_ticks) * watch->peer.tick;
}

static void follow_return_path(struct delay_watch *watch, const struct step *step)
{
    struct return_path *back = &watch->back;
    struct echo echo = {step->own_ticks, step->peer_ticks};
    if (!step->has_new_echo || step->gap > (step->follows_full ? PACED_GAP : PROMPT_GAP))
        return;
    observe_clock(&watch->peer, (struct moment){step->time, step->peer_ticks});
    if (!back->has_quickest || !watch->peer.tick || lag_change(watch, back->quickest, echo) < 0)
        back->quickest = echo;
    back->has_quickest = true;
}

void follow_delay(struct delay_watch *watch, const struct step *step)
{
    if (!step->has_timestamps)
        return;
    struct moment sent = {step->time, step->own_ticks}, echoed = {step->time, step->peer_ticks};
    if (!step->is_acking) {
        observe_clock(&watch->own, sent);
        if (step->moved) {
            add_delay(&watch->of_data, &watch->own, sent);
            follow_return_path(watch, step);
        }
    } else if (step->moved) {
        observe_clock(&watch->peer, echoed);
        add_delay(&watch->of_acks, &watch->peer, echoed);
    }
}

static bool is_steady(const struct delay_watch *watch)
{
    double sizes[LAG_CHANGES];
    int count = MIN(watch->back.change_count, LAG_CHANGES);
    for (int n = 0; n < count; n++)
        sizes[n] = fabsf(watch->back.changes[n]);
    return count && quantile_of(sizes, count, count == 2 ? 1 : 0.5) <
                        STEADY_LAG + MAX(watch->own.tick, watch->peer.tick) / 2;
}

double held_time(const struct delay_watch *watch, const struct step *step)
{
    const struct return_path *back = &watch->back;
    if (!step->has_timestamps || step->is_acking || !is_steady(watch))
        return -1;
    struct echo prompt = back->has_quickest ? back->quickest : back->prompt;
    return fmax(0, lag_change(watch, prompt, (struct echo){step->own_ticks, step->peer_ticks}));
}

static float lag_trend(const struct return_path *back)
{
    double changes[LAG_CHANGES];
    int count = MIN(back->change_count, LAG_CHANGES);
    for (int n = 0; n < count; n++)
        changes[n] = back->changes[n];
    return count ? quantile_of(changes, count, 0.5) : 0;
}

/* Returns this reading's part of the change. */
static float read_return_path(struct delay_watch *watch)
{
    struct return_path *back = &watch->back;
    float change = 0;
    if (back->has_quickest && watch->own.tick && watch->peer.tick) {
        if (back->has_prompt) {
            change = back->changes[back->change_count++ % LAG_CHANGES] =
                lag_change(watch, back->prompt, back->quickest);
            change *= is_steady(watch);
        }
        back->prompt = back->quickest;
        back->has_prompt = true;
    }
    back->has_quickest = false;
    back->change += change;
    return change;
}

static float height_above_floor(struct delay_watch *watch, const struct host_clock *clock,
                                const struct delay_reading *reading)
{
    watch->floors[watch->floor_count++ % DELAY_FLOOR_READINGS] =
        (struct moment){reading->typical.time - reading->above_least, reading->typical.ticks};
    double height = 0;
    for (uint32_t n = 0; n < MIN(watch->floor_count, DELAY_FLOOR_READINGS); n++)
        height = fmax(height, delay_change(clock, watch->floors[n], reading->typical));
    return height;
}

struct delay_reading read_delay(struct delay_watch *watch, bool is_acking)
{
    struct delay_samples samples = is_acking ? watch->of_acks : watch->of_data;
    struct delay_reading reading = {.return_change = read_return_path(watch)};
    reading.lag_trend = lag_trend(&watch->back);
    watch->of_acks.offered = watch->of_data.offered = 0;
    if (!samples.offered)
        return reading;

    double delays[DELAY_SAMPLES];
    for (uint32_t n = 0; n < samples.count; n++)
        delays[n] = samples.kept[n];
    float median = quantile_of(delays, samples.count, 0.5);
    reading.is_known = true;
    reading.typical = (struct moment){samples.first.time + median + !is_acking * watch->back.change,
                                      samples.first.ticks};
    reading.spread = delays[samples.count * 3 / 4] - delays[samples.count / 4];
    reading.below = median - delays[samples.count / 10];
    reading.above = delays[samples.count * 9 / 10] - median;
    reading.above_least = median - samples.least;
    reading.mean_above = samples.sum / samples.offered - median;
    reading.above_floor = height_above_floor(watch, senders_clock(watch, is_acking), &reading);
    return reading;
}
