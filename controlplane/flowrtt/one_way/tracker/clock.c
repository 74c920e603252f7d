/* A tick is found in two steps. The pace since the first packet picks one of the usual ticks, which
 * lie far enough apart that no queue can mislead it for long. Later, a line through each epoch's
 * least delay gives the drift, or shows that the tick is a rarer one.
 */
#include "clock.h"
#include "order.h"

static const double USUAL_TICKS[] = {1e-6, 1e-5, 1e-4, 1e-3, 4e-3, 1e-2, 1e-1};
static const double RARE_TICKS[] = {1 / 1024., 1.024e-3, 1.048576e-3, 2e-3, 1 / 300.,
                                    5e-3,      1 / 128., 1 / 64.,     2e-2};
#define COUNT_OF(array) (sizeof(array) / sizeof(*(array)))

#define FIRST_EPOCH 0.5
#define FEWEST_TICKS 4
#define LARGEST_DRIFT 5e-4 /* NTP's limit */
#define DRIFT_SPAN 15.0    /* over less time, a slow change of the queue would pass for drift */
#define LONGEST_QUEUE 0.5  /* a steady rise beyond this is the clock's doing */
#define LARGEST_JUMP 30.0
enum { FEWEST_EPOCHS = 7 };

double unwrap_ticks(struct host_clock *clock, uint32_t value)
{
    clock->ticks += clock->has_value ? (int32_t)(value - clock->value) : 0;
    clock->value = value;
    clock->has_value = true;
    return clock->ticks;
}

static void choose_usual_tick(struct host_clock *clock, struct moment moment)
{
    double ticks = moment.ticks - clock->first.ticks, span = moment.time - clock->first.time;
    if (ticks < FEWEST_TICKS || span <= 0)
        return;
    size_t n = 0;
    /* A queue that fills makes the pace look slower, so each boundary lies above the middle. */
    while (n + 1 < COUNT_OF(USUAL_TICKS) &&
           span / ticks > 1.3 * sqrt(USUAL_TICKS[n] * USUAL_TICKS[n + 1]))
        n++;
    if (clock->nominal_tick != USUAL_TICKS[n] && !clock->is_fitted)
        clock->tick = USUAL_TICKS[n];
    clock->nominal_tick = USUAL_TICKS[n];
    clock->next_check = moment.time + span / 8;
}

/* The median slope between epochs that lie half the span apart, so that a few epochs with a queue
 * do not tilt it. Sets `misfit` to the typical distance from the line.
 */
static double fit_tick(const struct host_clock *clock, double *misfit)
{
    const struct moment *least = clock->least;
    double values[CLOCK_EPOCHS];
    int apart = clock->epochs / 2, count = clock->epochs - apart;
    for (int n = 0; n < count; n++)
        values[n] = (least[n + apart].time - least[n].time) /
                    fmax(1, least[n + apart].ticks - least[n].ticks);
    double tick = quantile_of(values, count, 0.5);
    for (int n = 0; n < clock->epochs; n++)
        values[n] = least[n].time - least[n].ticks * tick;
    double middle = quantile_of(values, clock->epochs, 0.5);
    for (int n = 0; n < clock->epochs; n++)
        values[n] = fabs(values[n] - middle);
    *misfit = quantile_of(values, clock->epochs, 0.7);
    return tick;
}

static bool is_rare_tick(double tick)
{
    for (size_t n = 0; n < COUNT_OF(RARE_TICKS); n++)
        if (fabs(tick / RARE_TICKS[n] - 1) < 2 * LARGEST_DRIFT)
            return true;
    return false;
}

static void refine_tick(struct host_clock *clock)
{
    double misfit, tick = fit_tick(clock, &misfit);
    double span = clock->least[clock->epochs - 1].time - clock->least[0].time;
    double trend = tick > 0 ? 1 - clock->nominal_tick / tick : 0, rise = fabs(trend) * span;
    clock->straight = rise / (rise + 20 * misfit + 1e-9);
    bool is_drift = fabs(trend) < LARGEST_DRIFT && span > DRIFT_SPAN && misfit < rise / 8;
    bool is_another =
        misfit < rise / 40 && (rise > LONGEST_QUEUE || trend < -0.02 || is_rare_tick(tick));
    clock->is_fitted = clock->epochs >= FEWEST_EPOCHS && (is_drift || is_another);
    clock->tick = clock->is_fitted ? tick : clock->nominal_tick;
    clock->trend = clock->is_fitted ? 0 : trend;
}

static void start_epoch(struct host_clock *clock, struct moment moment)
{
    if (clock->epochs > 2 && clock->tick)
        refine_tick(clock);
    if (clock->epochs == CLOCK_EPOCHS) {
        for (int n = 0; n < CLOCK_EPOCHS / 2; n++) {
            const struct moment *pair = &clock->least[2 * n];
            clock->least[n] = pair[delay_change(clock, pair[0], pair[1]) < 0];
        }
        clock->epochs /= 2;
        clock->epoch *= 2;
    }
    clock->least[clock->epochs++] = moment;
    clock->epoch_end = moment.time + clock->epoch;
}

void observe_clock(struct host_clock *clock, struct moment moment)
{
    if (clock->epochs > 2 && clock->tick) {
        struct moment last = clock->least[clock->epochs - 1];
        if (fabs(delay_change(clock, last, moment)) > LARGEST_JUMP + (moment.time - last.time) / 2)
            *clock = (struct host_clock){.ticks = clock->ticks,
                                         .value = clock->value,
                                         .has_value = true,
                                         .restarts = clock->restarts + 1};
    }
    if (!clock->has_started) {
        clock->has_started = true;
        clock->first = moment;
        clock->next_check = clock->epoch_end = moment.time;
        clock->epoch = FIRST_EPOCH;
    }
    if (moment.time >= clock->next_check)
        choose_usual_tick(clock, moment);
    if (moment.time >= clock->epoch_end)
        start_epoch(clock, moment);
    else if (delay_change(clock, clock->least[clock->epochs - 1], moment) < 0)
        clock->least[clock->epochs - 1] = moment;
}
