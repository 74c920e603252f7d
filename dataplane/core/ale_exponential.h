/* ALE-E has the current bucket and then buckets B0 to B10. Bucket Bi merges into the next one every
 * 2^i epochs. A cell is one word: 12 counters, and the epoch of their last update.
 *
 * The epoch stamp wraps after 65,536 epochs. A word that was untouched for exactly that long counts
 * as occupied again, which is no worse than a hash collision.
 */
#pragma once
#include "ale_counters.h"

enum { LEVELS = 12, LEVEL_STAMP_SHIFT = 4 * LEVELS, LEVEL_STAMP_MASK = 0xffff };

/* The first epoch in a bucket. Level 0 is the current bucket, and level i + 1 the paper's Bi. */
INLINE uint64_t level_start(uint64_t epoch, uint32_t level)
{
    return level ? ((epoch >> (level - 1)) - 1) << (level - 1) : epoch;
}

/* The level that now holds the entries of epoch `inserted`, or LEVELS if they have aged out. */
STAGE uint32_t level_of(uint64_t inserted, uint64_t epoch)
{
    uint32_t level = 0;
    NO_UNROLL
    while (level < LEVELS && (int64_t)(inserted - level_start(epoch, level)) < 0)
        level++;
    return level;
}

/* Carries out the merges that have become due since the word was last written. */
STAGE int rotate_levels(uint64_t *word, uint64_t epoch)
{
    if (!word)
        return 0;
    uint64_t old = LOAD(*word);
    uint64_t missed = (epoch - (old >> LEVEL_STAMP_SHIFT)) & LEVEL_STAMP_MASK;
    if (!missed || missed == LEVEL_STAMP_MASK) /* another CPU's clock may be just ahead */
        return 0;
    uint64_t rotated = 0;
    NO_UNROLL
    for (uint32_t from = 0; from < LEVELS; from++) {
        uint64_t count = counter_in(old, from);
        uint32_t to = count ? level_of(level_start(epoch - missed, from), epoch) : LEVELS;
        if (to < LEVELS)
            rotated += MIN(count, ALE_COUNTER_MAX - counter_in(rotated, to)) << 4 * to;
    }
    *word = rotated | epoch << LEVEL_STAMP_SHIFT;
    return 0;
}

INLINE uint64_t *level_word(uint64_t key, uint32_t n, uint64_t epoch)
{
    uint32_t cell = filter_index(key, n, SETTINGS.ale_rows * ALE_ROW_WORDS);
    struct ale_row *row = ale_row_at(cell / ALE_ROW_WORDS);
    if (!row)
        return NULL;
    rotate_levels(&row->word[cell % ALE_ROW_WORDS], epoch);
    return &row->word[cell % ALE_ROW_WORDS];
}

STAGE int ale_exponential_change(uint64_t key, uint64_t epoch, uint32_t level, int change)
{
    NO_UNROLL
    for (uint32_t n = 0; n < ALE_HASHES; n++) {
        uint64_t *word = level_word(key, n, epoch);
        if (!word)
            break;
        uint64_t value = LOAD(*word);
        if (change > 0 || counter_in(value, level))
            *word = counter_plus(value, level, change);
    }
    return 0;
}

INLINE void ale_exponential_insert(uint64_t key, uint64_t now_us)
{
    ale_exponential_change(key, now_us / SETTINGS.ale_width_us, 0, 1);
}

/* Removes the key, and returns its age. */
STAGE int ale_exponential_take(uint64_t key, uint64_t now_us)
{
    uint64_t epoch = now_us / SETTINGS.ale_width_us, everywhere = ~0ull;
    NO_UNROLL
    for (uint32_t n = 0; n < ALE_HASHES && everywhere; n++) {
        uint64_t *word = level_word(key, n, epoch);
        everywhere &= word ? occupied(LOAD(*word), LEVELS) : 0;
    }
    NO_UNROLL
    for (uint32_t level = 0; level < LEVELS && everywhere; level++, everywhere >>= 4) {
        if (everywhere & 1) {
            ale_exponential_change(key, epoch, level, -1);
            uint64_t end = level ? level_start(epoch, level - 1) : epoch + 1;
            return middle_age_us(now_us, level_start(epoch, level), end);
        }
    }
    return ALE_NO_MATCH;
}
