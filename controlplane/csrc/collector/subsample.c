/* Quantiles in bounded memory: when the subsample is full, every second value goes. */
#include <stdlib.h>

#include "state.h"

/* A value is kept as its logarithm in 16 bits: from 1 us to 65 s, to within 0.014%. */
#define CODES_PER_OCTAVE 2520.0f

enum { SMALLEST_ALLOCATION = 8 };

void subsample_add(struct subsample *subsample, float ms, uint32_t limit)
{
    if (subsample->offered++ & ((1u << subsample->stride_log2) - 1))
        return;
    uint32_t count = subsample->count;
    if (count == limit) {
        for (uint32_t n = 0; n < count / 2; n++)
            subsample->codes[n] = subsample->codes[2 * n];
        count /= 2;
        subsample->stride_log2 = MIN(subsample->stride_log2 + 1, 31);
    } else if (!count || (count >= SMALLEST_ALLOCATION && !(count & (count - 1)))) {
        size_t size = MAX(2 * count, SMALLEST_ALLOCATION) * sizeof(uint16_t);
        uint16_t *codes = realloc(subsample->codes, size);
        if (!codes)
            return;
        subsample->codes = codes;
    }
    float code = log2f(MAX(ms * 1000, 1)) * CODES_PER_OCTAVE + 0.5f;
    subsample->codes[count] = MIN(code, UINT16_MAX);
    subsample->count = count + 1;
}

static int compare_codes(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

float subsample_quantile(struct subsample *subsample, float quantile)
{
    if (!subsample->count)
        return NAN;
    qsort(subsample->codes, subsample->count, sizeof(uint16_t), compare_codes);
    uint32_t rank = ceilf(quantile * subsample->count);
    return exp2f(subsample->codes[rank - 1] / CODES_PER_OCTAVE) / 1000;
}
