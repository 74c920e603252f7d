#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "spread.h"

enum { MANTISSA_BITS = 23, EXPONENT_OF_ONE = 127, LEAST_DELAY_EXPONENT = -7 };

/* A float's top bits are close to its logarithm. */
static int bin_of(float value, int bits_in_octave, int least_exponent)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof(bits));
    int bin = (bits >> (MANTISSA_BITS - bits_in_octave)) -
              ((EXPONENT_OF_ONE + least_exponent) << bits_in_octave);
    return MAX(0, MIN(bin, SPREAD_BINS - 1));
}

int bin_of_delay(float ms)
{
    return bin_of(ms, 3, LEAST_DELAY_EXPONENT);
}

int bin_of_bytes(uint64_t bytes)
{
    return bin_of(bytes, 2, 0);
}

static int used_before(const struct spread *spread, int bin)
{
    int count = 0;
    for (int word = 0; word < bin / 64; word++)
        count += __builtin_popcountll(spread->used[word]);
    return count + (bin % 64 ? __builtin_popcountll(spread->used[bin / 64] << (64 - bin % 64)) : 0);
}

bool spread_add(struct spread *spread, int bin, double value, double weight)
{
    int place = used_before(spread, bin);
    if (!(spread->used[bin / 64] >> bin % 64 & 1)) {
        int count = used_before(spread, SPREAD_BINS);
        struct bin *bins = realloc(spread->bins, (count + 1) * sizeof(*bins));
        if (!bins)
            return false;
        memmove(bins + place + 1, bins + place, (count - place) * sizeof(*bins));
        bins[place] = (struct bin){0};
        spread->bins = bins;
        spread->used[bin / 64] |= 1ull << bin % 64;
    }
    spread->bins[place].weight += weight;
    spread->bins[place].sum += weight * value;
    return true;
}

void spread_expand(const struct spread *spread, struct bin *all)
{
    const struct bin *next = spread->bins;
    for (int word = 0; word < SPREAD_BINS / 64; word++)
        for (uint64_t left = spread->used[word]; left; left &= left - 1, next++) {
            struct bin *bin = &all[64 * word + __builtin_ctzll(left)];
            bin->weight += next->weight;
            bin->sum += next->sum;
        }
}

double total_weight(const struct bin *all)
{
    double total = 0;
    for (int bin = 0; bin < SPREAD_BINS; bin++)
        total += all[bin].weight;
    return total;
}

float quantile_of(const struct bin *all, double quantile)
{
    double left = quantile * total_weight(all);
    for (int bin = 0; bin < SPREAD_BINS; bin++)
        if (all[bin].weight && (left -= all[bin].weight) <= 0)
            return all[bin].sum / all[bin].weight;
    return NAN;
}

double spread_quantiles(const struct spread *spread, float *levels, int count)
{
    int used = used_before(spread, SPREAD_BINS), bin = 0;
    double total = 0, below = 0;
    for (int n = 0; n < used; n++)
        total += spread->bins[n].weight;
    for (int n = 0; n < count; n++) {
        while (bin + 1 < used && below + spread->bins[bin].weight < levels[n] * total)
            below += spread->bins[bin++].weight;
        levels[n] = used ? spread->bins[bin].sum / spread->bins[bin].weight : NAN;
    }
    return total;
}
