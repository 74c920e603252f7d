/* The sliding window behind the online periodogram. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"
#include "spectrum.h"

/* Running sums collect rounding error, so they are recomputed after this many windows. */
enum { WINDOWS_PER_REBUILD = 16 };

struct lomb {
    const struct kernel *kernel;
    uint32_t window, frequencies, padded_frequencies;
    uint32_t count, oldest, pushed;
    double lowest_hz, step_hz;
    double time_origin, value_origin; /* keep the phases small and the sums well conditioned */
    double *times, *values, *sums, *power;
    struct term *terms;
};

const char *lomb_kernel_name(int index)
{
    const struct kernel *kernel = usable_kernel(index);
    return kernel ? kernel->name : NULL;
}

struct lomb *lomb_new(uint32_t window, uint32_t frequencies, int kernel)
{
    struct lomb *lomb = calloc(1, sizeof(*lomb));
    if (!lomb)
        return NULL;
    size_t padded = (frequencies + MAX_LANES - 1) / MAX_LANES * MAX_LANES;
    *lomb = (struct lomb){
        .kernel = usable_kernel(kernel),
        .window = window,
        .frequencies = frequencies,
        .padded_frequencies = padded,
        .times = calloc(window, sizeof(double)),
        .values = calloc(window, sizeof(double)),
        .terms = calloc(window, sizeof(struct term)),
        .sums = aligned_alloc(64, padded * SUMS * sizeof(double)),
        .power = calloc(padded, sizeof(double)),
    };
    if (lomb->kernel && lomb->times && lomb->values && lomb->terms && lomb->sums && lomb->power) {
        lomb_set_grid(lomb, 0, 0);
        return lomb;
    }
    lomb_free(lomb);
    return NULL;
}

void lomb_free(struct lomb *lomb)
{
    free(lomb->times);
    free(lomb->values);
    free(lomb->terms);
    free(lomb->sums);
    free(lomb->power);
    free(lomb);
}

static struct term make_term(const struct lomb *lomb, uint32_t index)
{
    double turn = 2 * M_PI * (lomb->times[index] - lomb->time_origin);
    double first = turn * lomb->lowest_hz, step = turn * lomb->step_hz;
    double value = lomb->values[index] - lomb->value_origin;
    return (struct term){cos(first), sin(first), cos(step), sin(step), value, 1};
}

static void rebuild(struct lomb *lomb)
{
    memset(lomb->sums, 0, lomb->padded_frequencies * SUMS * sizeof(double));
    lomb->time_origin = lomb->times[lomb->oldest];
    lomb->value_origin = lomb->values[lomb->oldest];
    lomb->pushed = 0;
    for (uint32_t index = 0; index < lomb->count; index += GROUP) {
        struct term group[GROUP] = {0};
        for (uint32_t n = 0; n < GROUP && index + n < lomb->count; n++)
            group[n] = lomb->terms[index + n] = make_term(lomb, index + n);
        lomb->kernel->add(lomb->sums, lomb->padded_frequencies, group);
    }
}

void lomb_set_grid(struct lomb *lomb, double lowest_hz, double step_hz)
{
    lomb->lowest_hz = lowest_hz;
    lomb->step_hz = step_hz;
    rebuild(lomb);
}

void lomb_load(struct lomb *lomb, const double *times, const double *values, size_t count)
{
    lomb->count = count < lomb->window ? count : lomb->window;
    lomb->oldest = 0;
    memcpy(lomb->times, times + count - lomb->count, lomb->count * sizeof(double));
    memcpy(lomb->values, values + count - lomb->count, lomb->count * sizeof(double));
    rebuild(lomb);
}

void lomb_push(struct lomb *lomb, const double *times, const double *values, size_t count)
{
    for (size_t n = 0; n < count; n++) {
        struct term group[GROUP] = {0};
        uint32_t index = lomb->count;
        if (lomb->count < lomb->window) {
            lomb->count++;
        } else {
            index = lomb->oldest;
            lomb->oldest = index + 1 == lomb->window ? 0 : index + 1;
            group[1] = lomb->terms[index];
            group[1].weight = -1;
        }
        lomb->times[index] = times[n];
        lomb->values[index] = values[n];
        if (lomb->count == 1 || ++lomb->pushed >= WINDOWS_PER_REBUILD * lomb->window) {
            rebuild(lomb);
        } else {
            group[0] = lomb->terms[index] = make_term(lomb, index);
            lomb->kernel->add(lomb->sums, lomb->padded_frequencies, group);
        }
    }
}

/* 0 for too few values, or equal ones. */
static double variance_of(const double *values, size_t count, double *mean)
{
    double sum = 0, squares = 0;
    for (size_t n = 0; n < count; n++) {
        sum += values[n] - values[0];
        squares += (values[n] - values[0]) * (values[n] - values[0]);
    }
    *mean = count ? values[0] + sum / count : 0;
    return count > 1 ? fmax(0, (squares - sum * sum / count) / (count - 1)) : 0;
}

void lomb_power(struct lomb *lomb, double *power)
{
    double mean, variance = variance_of(lomb->values, lomb->count, &mean);
    if (variance)
        lomb->kernel->power(lomb->sums, lomb->padded_frequencies, lomb->count,
                            mean - lomb->value_origin, 0.5 / variance, lomb->power);
    else
        memset(lomb->power, 0, lomb->frequencies * sizeof(double));
    memcpy(power, lomb->power, lomb->frequencies * sizeof(double));
}

int lomb_periodogram(const double *times, const double *values, size_t count, double lowest_hz,
                     double step_hz, uint32_t frequencies, int kernel, double *power)
{
    struct samples samples = {times, values, count, 0};
    double variance = variance_of(values, count, &samples.mean);
    if (!variance) {
        memset(power, 0, frequencies * sizeof(double));
        return true;
    }
    uint32_t block = 2 * MAX_LANES, padded = (frequencies + block - 1) / block * block;
    const struct kernel *chosen = usable_kernel(kernel);
    double *sums = aligned_alloc(64, (size_t)padded * (SUMS + 1) * sizeof(double));
    if (!sums)
        return false;
    double *padded_power = sums + (size_t)padded * SUMS;
    chosen->sum_all(&samples, (struct grid){lowest_hz, step_hz, padded}, sums);
    chosen->power(sums, padded, count, 0, 0.5 / variance, padded_power);
    memcpy(power, padded_power, frequencies * sizeof(double));
    free(sums);
    return true;
}
