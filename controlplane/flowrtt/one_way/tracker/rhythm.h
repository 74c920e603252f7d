/* Autocorrelation of arrivals, at a resolution in proportion to the lag.
 *
 * Packets are counted in bins, which a pyramid halves for each octave. An octave keeps only the
 * detail between about a quarter of its lags and the lags themselves: that is what ACK clocking
 * carries from one round to the next. The cost depends on time, not on the packet rate.
 */
#pragma once
#include "step.h"

/* Octave o covers the lags (16 + k) * 2^o * 125 us, for k from 0 to 15: from 2 ms to 4 s in all.
 * Two shorter octaves, down to 0.5 ms, are interpolated from the whole numbers of bins.
 */
enum {
    OCTAVES = 11,
    SHORT_OCTAVES = 2,
    LAGS_PER_OCTAVE = 16,
    LAGS = (SHORT_OCTAVES + OCTAVES) * LAGS_PER_OCTAVE,
    SHORTEST_LAG_BINS = LAGS_PER_OCTAVE >> SHORT_OCTAVES,
    FINEST_BIN_US = 125,
    BLOCK_BINS = 2048,
    HISTORY = 2 * LAGS_PER_OCTAVE, /* bins kept from the block before */
};

struct octave {
    float counts[HISTORY], detail[HISTORY];
    float products[LAGS_PER_OCTAVE], energy, earlier_energy, level;
};

/* For each lag, how well the arrivals repeat themselves after it. */
struct profile {
    float correlation[LAGS];
    float depth[OCTAVES]; /* how much the rate swings, as a share of its mean */
    float blocks;         /* that the two are summed over */
};

struct rhythm {
    struct octave octaves[OCTAVES];
    struct profile profile;
    uint64_t block_start_us;
    uint32_t packets;
    uint16_t bins[BLOCK_BINS];
};

void rhythm_restart(struct rhythm *rhythm, uint64_t time_us);
void rhythm_add(struct rhythm *rhythm, uint64_t time_us, uint32_t packets);

/* The mean over the blocks that have ended since the last call. `blocks` is 0 if there are none. */
struct profile rhythm_take(struct rhythm *rhythm, uint64_t now_us);
