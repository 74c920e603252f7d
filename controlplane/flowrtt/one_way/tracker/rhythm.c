/* Autocorrelation of arrivals, at a resolution in proportion to the lag.
 *
 * Packets are counted in bins, which a pyramid halves for each octave. An octave keeps only the
 * detail between about a quarter of its lags and the lags themselves: that is what ACK clocking
 * carries from one round to the next. The cost depends on time, not on the packet rate.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/common.h"
#include "tracker.h"

enum {
    BLOCK_US = BLOCK_BINS * FINEST_BIN_US,
    TREND_BINS = 25,
    HISTORY = 2 * LAGS_PER_OCTAVE, /* bins kept from the block before */
    MEMORY_LAGS = 3,               /* how far back the correlation of a long lag reaches */
    LONGEST_SILENCE_US = 2000000,
    FEWEST_PACKETS_PER_LAG = 2,
    NEAREST_SHORTER = 9, /* in lags: from 0.7 of a period down to 0.23 */
    FURTHEST_SHORTER = 34,
};
#define SHALLOW 0.1
#define DEEP 0.3

struct octave {
    float counts[HISTORY], detail[HISTORY];
    float products[LAGS_PER_OCTAVE], energy, earlier_energy, level;
};

struct rhythm {
    struct octave octaves[OCTAVES];
    uint64_t block_start_us;
    uint32_t packets;
    uint16_t bins[BLOCK_BINS];
};

double lag_seconds(int lag)
{
    int bins = (LAGS_PER_OCTAVE + lag % LAGS_PER_OCTAVE) << lag / LAGS_PER_OCTAVE;
    return bins * (FINEST_BIN_US / 1e6);
}

struct rhythm *rhythm_new(void)
{
    return calloc(1, sizeof(struct rhythm));
}

void rhythm_free(struct rhythm *rhythm)
{
    free(rhythm);
}

/* Lightly smoothed counts, less their moving average. Both arrays start with the history. */
INLINE void extract_detail(const float *counts, float *detail, int size)
{
    /* Two sums of five, instead of a running sum that would not vectorise. */
    float fives[HISTORY + BLOCK_BINS];
    for (int n = 4; n < HISTORY + size; n++)
        fives[n] = counts[n] + counts[n - 1] + counts[n - 2] + counts[n - 3] + counts[n - 4];
    for (int n = HISTORY; n < HISTORY + size; n++) {
        float trend = fives[n] + fives[n - 5] + fives[n - 10] + fives[n - 15] + fives[n - 20];
        const float *middle = counts + n - TREND_BINS / 2;
        detail[n] = (middle[-1] + 2 * middle[0] + middle[1]) / 4 - trend * (1.0f / TREND_BINS);
    }
}

INLINE float dot(const float *a, const float *b, int size)
{
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int n = 0; n < size; n++)
        sum += a[n] * b[n];
    return sum;
}

/* For four lags in a row at once, since a single sum would wait on its own additions. */
INLINE void add_products(float *products, const float *now, const float *earlier, int size)
{
    float a = 0, b = 0, c = 0, d = 0;
#pragma omp simd reduction(+ : a, b, c, d)
    for (int n = 0; n < size; n++) {
        a += now[n] * earlier[n];
        b += now[n] * earlier[n - 1];
        c += now[n] * earlier[n - 2];
        d += now[n] * earlier[n - 3];
    }
    products[0] += a;
    products[1] += b;
    products[2] += c;
    products[3] += d;
}

/* Adds this block's autocorrelation. Returns how far the packet rate swings, as a share of its
 * mean. */
INLINE float correlate(struct octave *octave, const float *detail, int size, uint32_t packets,
                       float *correlation)
{
    const float *now = detail + HISTORY, *typically_earlier = now - 3 * LAGS_PER_OCTAVE / 2 + 1;
    float energy = dot(now, now, size),
          earlier_energy = dot(typically_earlier, typically_earlier, size);
    float kept = expf(-(float)size / (MEMORY_LAGS * LAGS_PER_OCTAVE));
    octave->energy = kept * octave->energy + energy;
    octave->earlier_energy = kept * octave->earlier_energy + earlier_energy;
    float scale = 2 / (octave->energy + octave->earlier_energy + 1e-3f);
    for (int k = 0; k < LAGS_PER_OCTAVE; k++)
        octave->products[k] *= kept;
    for (int k = 0; k < LAGS_PER_OCTAVE; k += 4)
        add_products(octave->products + k, now, now - LAGS_PER_OCTAVE - k, size);
    for (int k = 0; k < LAGS_PER_OCTAVE; k++)
        correlation[k] += MIN(1, octave->products[k] * scale);
    octave->level = kept * octave->level + (float)packets * packets / size;
    return sqrtf(octave->energy / (octave->level + 1e-3f));
}

#ifdef __x86_64__
__attribute__((target_clones("avx512f", "avx2", "default")))
#endif
static void
finish_block(struct rhythm *rhythm, struct rhythm_reading *reading)
{
    float counts[HISTORY + BLOCK_BINS], halved[BLOCK_BINS / 2], detail[HISTORY + BLOCK_BINS];
    for (int n = 0; n < BLOCK_BINS; n++)
        counts[HISTORY + n] = rhythm->bins[n];

    for (int number = 0, size = BLOCK_BINS; number < OCTAVES; number++, size /= 2) {
        struct octave *octave = &rhythm->octaves[number];
        memcpy(counts, octave->counts, sizeof(octave->counts));
        memcpy(octave->counts, counts + size, sizeof(octave->counts));
        /* The fine octaves cost the most, and a slow flow has nothing in them. */
        if (size <= HISTORY ||
            rhythm->packets * HISTORY >= FEWEST_PACKETS_PER_LAG * (unsigned)size) {
            memcpy(detail, octave->detail, sizeof(octave->detail));
            extract_detail(counts, detail, size);
            memcpy(octave->detail, detail + size, sizeof(octave->detail));
            reading->depth[number] += correlate(octave, detail, size, rhythm->packets,
                                                reading->correlation + number * LAGS_PER_OCTAVE);
        }
        const float *fine = counts + HISTORY;
        for (int n = 0; n < size / 2; n++)
            halved[n] = (fine[2 * n - 1] + fine[2 * n + 1]) / 2 + fine[2 * n];
        memcpy(counts + HISTORY, halved, size / 2 * sizeof(float));
    }
    reading->blocks++;
    reading->packets += rhythm->packets;
    rhythm->packets = 0;
    rhythm->block_start_us += BLOCK_US;
    memset(rhythm->bins, 0, sizeof(rhythm->bins));
}

void rhythm_add(struct rhythm *rhythm, const struct arrival_event *arrivals, size_t count,
                struct rhythm_reading *reading)
{
    for (const struct arrival_event *arrival = arrivals; arrival < arrivals + count; arrival++) {
        uint64_t time_us = MAX(arrival->header.time_us, rhythm->block_start_us);
        /* Lost samples would look like a pause. */
        if (arrival->header.flags & ARRIVAL_AFTER_GAP ||
            time_us - rhythm->block_start_us > LONGEST_SILENCE_US) {
            memset(rhythm, 0, sizeof(*rhythm));
            rhythm->block_start_us = time_us;
        }
        while (time_us - rhythm->block_start_us >= BLOCK_US)
            finish_block(rhythm, reading);
        uint32_t packets = (arrival->length + TYPICAL_PAYLOAD - 1) / TYPICAL_PAYLOAD;
        rhythm->bins[(time_us - rhythm->block_start_us) / FINEST_BIN_US] += packets;
        rhythm->packets += packets;
    }
}

void rhythm_profile(const struct rhythm_reading *reading, double *profile)
{
    double *correlation = profile, *novelty = profile + LAGS, *depth = profile + 2 * LAGS;
    double blocks = MAX(1, reading->blocks);
    float shorter[LAGS] = {0};
    /* A pattern repeats at every multiple of its period. Only the first counts. */
    for (int back = NEAREST_SHORTER; back <= FURTHEST_SHORTER; back++) {
        for (int lag = 0; lag < back; lag++)
            shorter[lag] = MAX(shorter[lag], reading->correlation[0]);
        for (int lag = back; lag < LAGS; lag++)
            shorter[lag] = MAX(shorter[lag], reading->correlation[lag - back]);
    }
    for (int lag = 0; lag < LAGS; lag++) {
        correlation[lag] = reading->correlation[lag] / blocks;
        novelty[lag] = correlation[lag] - shorter[lag] / blocks;
        double swing = reading->depth[lag / LAGS_PER_OCTAVE] / blocks;
        depth[lag] = MIN(MAX((swing - SHALLOW) / (DEEP - SHALLOW), 0), 1);
    }
}
