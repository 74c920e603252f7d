/* ALE-U has 96 buckets of equal width. An era is 12 epochs. A row is a ring of 8 words, each of
 * which holds the counters of one era and is stamped with that era. A word with an older stamp
 * counts as empty, so between 85 and 96 buckets are in use at a time.
 */
#pragma once
#include "ale_counters.h"

enum { ERA_EPOCHS = 12, ERA_STAMP_SHIFT = 4 * ERA_EPOCHS };

INLINE uint64_t *era_word(uint64_t key, uint32_t n, uint64_t era)
{
    struct ale_row *row = ale_row_at(filter_index(key, n, SETTINGS.ale_rows));
    return row ? &row->word[era % ALE_ROW_WORDS] : NULL;
}

INLINE uint64_t word_in_era(const uint64_t *word, uint64_t era)
{
    uint64_t stamp = era << ERA_STAMP_SHIFT, value = LOAD(*word);
    return (value ^ stamp) >> ERA_STAMP_SHIFT ? stamp : value;
}

STAGE int ale_uniform_change(uint64_t key, uint64_t epoch, int change)
{
    uint64_t era = epoch / ERA_EPOCHS;
    uint32_t bucket = epoch % ERA_EPOCHS;
    NO_UNROLL
    for (uint32_t n = 0; n < ALE_HASHES; n++) {
        uint64_t *word = era_word(key, n, era);
        if (!word)
            break;
        uint64_t value = word_in_era(word, era);
        if (change > 0 || counter_in(value, bucket))
            *word = counter_plus(value, bucket, change);
    }
    return 0;
}

/* The era's newest bucket that holds the key. */
STAGE int ale_uniform_search(uint64_t key, uint64_t era)
{
    uint64_t everywhere = ~0ull;
    NO_UNROLL
    for (uint32_t n = 0; n < ALE_HASHES && everywhere; n++) {
        uint64_t *word = era_word(key, n, era);
        everywhere &= word ? occupied(word_in_era(word, era), ERA_EPOCHS) : 0;
    }
    int bucket = ALE_NO_MATCH;
    NO_UNROLL
    for (int n = 0; n < ERA_EPOCHS && everywhere; n++, everywhere >>= 4)
        bucket = n;
    return bucket;
}

INLINE void ale_uniform_insert(uint64_t key, uint64_t now_us)
{
    ale_uniform_change(key, now_us / SETTINGS.ale_width_us, 1);
}

/* Removes the key, and returns its age. */
STAGE int ale_uniform_take(uint64_t key, uint64_t now_us)
{
    uint64_t era = now_us / SETTINGS.ale_width_us / ERA_EPOCHS;
    NO_UNROLL
    for (uint32_t n = 0; n < ALE_ROW_WORDS; n++, era--) {
        int bucket = ale_uniform_search(key, era);
        if (bucket >= 0) {
            uint64_t epoch = era * ERA_EPOCHS + bucket;
            ale_uniform_change(key, epoch, -1);
            return middle_age_us(now_us, epoch, epoch + 1);
        }
    }
    return ALE_NO_MATCH;
}
