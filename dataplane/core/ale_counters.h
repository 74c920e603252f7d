/* What both kinds of ALE (Gangam et al.) share: words of 4-bit counters.
 *
 * The paper keeps a counting Bloom filter per time bucket and rotates the filters on a timer. Here
 * the filters are transposed: one word holds a cell's counters for many buckets, and a stamp of
 * when the word was last written. A word is rotated when it is read, so no timer is needed, and a
 * few ANDs search all buckets. An epoch is the time that the narrowest bucket covers.
 *
 * Tolerated race: words are written without a lock. Of two simultaneous writes one is lost, which
 * loses a sample or leaves one counter high until its bucket ages out.
 */
#pragma once
#include "hash.h"

enum { ALE_HASHES = 4, ALE_COUNTER_MAX = 15, ALE_NO_MATCH = -1 };

INLINE uint64_t counter_in(uint64_t word, uint32_t bucket)
{
    return word >> 4 * bucket & ALE_COUNTER_MAX;
}

/* A counter that has saturated no longer knows its count, and stays there. */
INLINE uint64_t counter_plus(uint64_t word, uint32_t bucket, int64_t change)
{
    if (counter_in(word, bucket) == ALE_COUNTER_MAX)
        return word;
    return word + ((uint64_t)change << 4 * bucket);
}

/* The lowest bit of each counter that is not 0. */
INLINE uint64_t occupied(uint64_t word, uint32_t buckets)
{
    word |= word >> 2;
    return (word | word >> 1) & 0x1111111111111111 >> (64 - 4 * buckets);
}

/* The time since the middle of the epochs [first, end), leaving out any part still to come. */
INLINE int middle_age_us(uint64_t now_us, uint64_t first, uint64_t end)
{
    uint64_t end_us = MIN(end * SETTINGS.ale_width_us, now_us);
    return now_us - (first * SETTINGS.ale_width_us + end_us) / 2;
}
