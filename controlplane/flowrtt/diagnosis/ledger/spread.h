/* A weighted histogram that stores only the bins in use. Each bin keeps the mean of its values, so
 * the quantiles of a steady RTT are exact.
 */
#pragma once
#include "core/common.h"

enum { SPREAD_BINS = 192 };

struct bin {
    double weight, sum;
};

struct spread {
    uint64_t used[SPREAD_BINS / 64]; /* a bit for each bin */
    struct bin *bins;
};

/* Delays have eight bins to an octave, from 8 us. Bytes have four to an octave, from one byte. */
int bin_of_delay(float ms);
int bin_of_bytes(uint64_t bytes);

/* False if memory has run out. */
bool spread_add(struct spread *spread, int bin, double value, double weight);

/* Adds the spread's bins to `all`, which is an array of SPREAD_BINS bins. */
void spread_expand(const struct spread *spread, struct bin *all);

/* The sum of the weights of all the bins. */
double total_weight(const struct bin *all);

/* NaN if there are no values. */
float quantile_of(const struct bin *all, double quantile);

/* Replaces each of the rising levels with its quantile, as quantile_of gives it. Returns the sum of
 * the weights. */
double spread_quantiles(const struct spread *spread, float *levels, int count);
