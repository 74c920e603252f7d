/* The double-deletion Bloom filter of Guan et al.: it remembers when a key was inserted.
 *
 * A cell holds the time of its last insertion and a counter, and is empty when the counter is 0. A
 * lookup that matches deletes its entry. A lookup that misses decrements those of its cells that
 * are older than DDBF_SPAN_US. Unlike in the paper, a cell also keeps a tag of the key that wrote
 * it last. A flood can then erase an entry, but cannot make a lookup return another key's time.
 *
 * Tolerated race: cells are single words, written without a lock. Of two simultaneous writes one is
 * lost, which is what a collision does anyway.
 */
#pragma once
#include "hash.h"

enum { DDBF_HASHES = 3, DDBF_SPAN_US = 10000000, DDBF_MAX_COUNT = 15 };

union ddbf_cell {
    uint64_t word;
    struct {
        uint32_t time_us;
        uint32_t count : 4;
        uint32_t repeated : 1;     /* inserted twice, so its time is ambiguous */
        uint32_t window_scale : 4; /* of the SYN */
        uint32_t tag : 23;
    };
};

/* Returned in place of an age, which is never negative. */
enum { DDBF_ABSENT = -1, DDBF_AMBIGUOUS = -2 };

INLINE uint32_t ddbf_tag(uint64_t key)
{
    return key >> 41;
}

INLINE uint64_t *ddbf_word(uint64_t key, uint32_t n)
{
    return handshake_cell_at(filter_index(key, n, SETTINGS.handshake_cells));
}

INLINE bool ddbf_is_live(union ddbf_cell cell, uint32_t now_us)
{
    return cell.count && now_us - cell.time_us < DDBF_SPAN_US;
}

/* A live cell that the key wrote last, or 0. */
INLINE union ddbf_cell ddbf_find(uint64_t key, uint32_t now_us)
{
    NO_UNROLL
    for (uint32_t n = 0; n < DDBF_HASHES; n++) {
        uint64_t *word = ddbf_word(key, n);
        union ddbf_cell cell = {.word = word ? LOAD(*word) : 0};
        if (ddbf_is_live(cell, now_us) && cell.tag == ddbf_tag(key))
            return cell;
    }
    return (union ddbf_cell){0};
}

STAGE int ddbf_insert(uint64_t key, uint32_t now_us, uint32_t window_scale)
{
    union ddbf_cell earlier = ddbf_find(key, now_us);
    NO_UNROLL
    for (uint32_t n = 0; n < DDBF_HASHES; n++) {
        uint64_t *word = ddbf_word(key, n);
        if (!word)
            break;
        union ddbf_cell cell = {.word = LOAD(*word)};
        /* If the newest entry has outlived the span, so have the others. */
        uint32_t count = ddbf_is_live(cell, now_us) ? cell.count : 0;
        if (!count || (!earlier.word && count < DDBF_MAX_COUNT))
            count++;
        cell = (union ddbf_cell){.time_us = now_us,
                                 .count = count,
                                 .repeated = earlier.word != 0,
                                 .window_scale = window_scale,
                                 .tag = ddbf_tag(key)};
        *word = cell.word;
    }
    return 0;
}

/* Removes the key, and returns its age. */
STAGE int ddbf_take(uint64_t key, uint32_t now_us)
{
    union ddbf_cell found = ddbf_find(key, now_us);
    NO_UNROLL
    for (uint32_t n = 0; n < DDBF_HASHES; n++) {
        uint64_t *word = ddbf_word(key, n);
        if (!word)
            break;
        union ddbf_cell cell = {.word = LOAD(*word)};
        if (!cell.count || (!found.word && ddbf_is_live(cell, now_us)))
            continue;
        cell.count--;
        if (cell.tag == ddbf_tag(key))
            cell.tag = ~cell.tag;
        *word = cell.word;
    }
    if (!found.word)
        return DDBF_ABSENT;
    return found.repeated ? DDBF_AMBIGUOUS : (int)(now_us - found.time_us);
}
