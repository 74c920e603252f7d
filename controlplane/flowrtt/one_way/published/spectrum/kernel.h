/* What lomb.c and the vector kernels share. */
#pragma once
#include <stddef.h>
#include <stdint.h>

enum { MAX_LANES = 8, GROUP = 2, TILE = 8 };

/* For each frequency w: sums over the samples h(t) of h cos(wt), h sin(wt) and so on. They are
 * interleaved by vector, so that one pass reads memory in order.
 */
enum { SUM_H_COS, SUM_H_SIN, SUM_COS, SUM_SIN, SUM_COS_COS, SUM_COS_SIN, SUMS };

/* A sample that joins the sums (weight 1) or leaves them (weight -1). */
struct term {
    double first_cos, first_sin; /* its phase at the lowest frequency */
    double step_cos, step_sin;   /* and the turn from one frequency to the next */
    double value, weight;
};

struct samples {
    const double *times, *values;
    size_t count;
    double mean;
};

struct grid {
    double lowest_hz, step_hz;
    uint32_t frequencies; /* a multiple of 2 * MAX_LANES */
};

struct kernel {
    const char *name;
    void (*add)(double *sums, uint32_t frequencies, const struct term terms[GROUP]);
    /* All the sums of centred values at once. There must be at least one. */
    void (*sum_all)(const struct samples *samples, struct grid grid, double *sums);
    void (*power)(const double *sums, uint32_t frequencies, double count, double mean, double scale,
                  double *power);
};

/* The nth that this processor can run, best first, or NULL. */
const struct kernel *usable_kernel(int index);
