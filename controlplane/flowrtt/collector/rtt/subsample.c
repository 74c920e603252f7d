#include <stdlib.h>
#include <string.h>

#include "subsample.h"

/* A value is kept as its logarithm in 16 bits: from 1 us to 65 s, to within 0.014%. */
#define CODES_PER_OCTAVE 2520.0f

static uint16_t *codes_of(struct subsample *subsample)
{
    return subsample->count > INLINE_CODES ? subsample->codes : subsample->first_codes;
}

void subsample_free(struct subsample *subsample)
{
    if (subsample->count > INLINE_CODES)
        free(subsample->codes);
}

/* Doubles the array. The caller must then add a value, since `count` says which array is in use. */
static bool grow(struct subsample *subsample)
{
    bool is_inline = subsample->count == INLINE_CODES;
    size_t size = subsample->count * sizeof(uint16_t);
    uint16_t *codes = realloc(is_inline ? NULL : subsample->codes, 2 * size);
    if (codes)
        subsample->codes = is_inline ? memcpy(codes, subsample->first_codes, size) : codes;
    return codes;
}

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
    } else if (count >= INLINE_CODES && !(count & (count - 1)) && !grow(subsample)) {
        return;
    }
    float code = log2f(MAX(ms * 1000, 1)) * CODES_PER_OCTAVE + 0.5f;
    subsample->count = count + 1;
    codes_of(subsample)[count] = MIN(code, UINT16_MAX);
}

static int compare_codes(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

float subsample_quantile(struct subsample *subsample, float quantile)
{
    if (!subsample->count)
        return NAN;
    qsort(codes_of(subsample), subsample->count, sizeof(uint16_t), compare_codes);
    uint32_t rank = ceilf(quantile * subsample->count);
    /* A rank that falls between two values, as the median of an even number does, takes both. */
    uint32_t next = MIN((uint32_t)(quantile * subsample->count) + 1, subsample->count);
    float code = (codes_of(subsample)[rank - 1] + codes_of(subsample)[next - 1]) / 2.0f;
    return exp2f(code / CODES_PER_OCTAVE) / 1000;
}
