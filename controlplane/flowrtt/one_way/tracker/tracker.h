/* The one-way tracker's loops. The build hands this file to cffi. */
#pragma once
#include <stddef.h>

#include "core/abi.h"

/* Rhythm: how well a flow's arrivals repeat themselves after each lag. Octave o covers the lags
 * (16 + k) * 2^o * 125 us, for k from 0 to 15: from 2 ms to 4 s in all.
 */
enum {
    OCTAVES = 11,
    LAGS_PER_OCTAVE = 16,
    LAGS = 176,
    FINEST_BIN_US = 125,
    BLOCK_BINS = 2048,
};

struct rhythm_reading {
    float correlation[LAGS]; /* summed over the blocks, as is the next */
    float depth[OCTAVES];    /* how much the rate swings, as a share of its mean */
    uint32_t blocks;
    uint32_t packets;
};

double lag_seconds(int lag);

struct rhythm *rhythm_new(void);
void rhythm_free(struct rhythm *rhythm);

/* Adds each finished block of time to the reading, which the caller clears. */
void rhythm_add(struct rhythm *rhythm, const struct arrival_event *arrivals, size_t count,
                struct rhythm_reading *reading);

/* Fills three rows of LAGS values: see Observation in evidence.py. */
void rhythm_profile(const struct rhythm_reading *reading, double *profile);

/* Clues: events in one direction that lie one round trip apart. */
enum clue_kind { CLUE_RETRANSMISSION, CLUE_ECN, CLUE_DRAIN, CLUE_PROBE_RTT };
enum { MAX_CLUES = 32 };

struct clue {
    float rtt;
    uint8_t kind;
};

struct clue_reading {
    struct clue clues[MAX_CLUES]; /* the first ones, if there were more */
    uint32_t count;
    uint32_t pauses, idle_pauses; /* in the second kind the sender had nothing to send */
};

struct clue_finder *clue_finder_new(void);
void clue_finder_free(struct clue_finder *finder);

/* Adds to the reading, which the caller clears. */
void find_clues(struct clue_finder *finder, const struct arrival_event *arrivals, size_t count,
                struct clue_reading *reading);

/* Belief: a probability for each of the lags from 4 ms to 1 s. */
enum { FIRST_CANDIDATE_LAG = 16, CANDIDATE_RTTS = 128 };

struct belief {
    double now[CANDIDATE_RTTS], lately[CANDIDATE_RTTS];
    double seconds; /* that `lately` covers */
};

/* The likeliest RTT, and the chances that it is that near. */
struct best_guess {
    double rtt, within_10, within_20;
};

void belief_start(struct belief *belief);
void belief_update(struct belief *belief, double seconds, const double *log_likelihood);
struct best_guess belief_best(const struct belief *belief);
