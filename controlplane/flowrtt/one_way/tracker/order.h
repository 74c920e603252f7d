/* Order statistics of a few values. */
#pragma once

/* Sorts them, and returns the one at that share of the way from the least to the largest. */
static inline double quantile_of(double *values, int count, double share)
{
    for (int sorted = 1; sorted < count; sorted++) {
        double value = values[sorted];
        int at = sorted;
        for (; at && values[at - 1] > value; at--)
            values[at] = values[at - 1];
        values[at] = value;
    }
    return values[(int)(share * (count - 1) + 0.499)];
}
