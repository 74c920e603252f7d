/* Two small hash tables: one of recent packets, for copies.h, and one of spare probes. A row keeps
 * its two newest entries.
 *
 * Tolerated race: rows are written without a lock, so one of two simultaneous entries may be lost.
 * A copy then counts as a retransmission, or a spare probe gives no sample.
 */
#pragma once
#include "hash.h"

enum recent_table { RECENT_PACKETS, RECENT_PROBES };

union recent {
    uint64_t word;
    struct {
        uint32_t time_us;
        uint32_t detail : 8; /* its meaning depends on the table */
        uint32_t tag : 24;
    };
};

INLINE struct recent_row *recent_row(enum recent_table table, uint64_t key)
{
    return recent_row_at(table * RECENT_ROWS + key % RECENT_ROWS);
}

INLINE uint32_t recent_tag(uint64_t key)
{
    return key >> 40 | 1; /* never that of an empty entry */
}

INLINE union recent *find_recent(struct recent_row *row, uint64_t key)
{
    union recent *entries = (union recent *)row->word;
    if (entries[0].tag == recent_tag(key))
        return &entries[0];
    return entries[1].tag == recent_tag(key) ? &entries[1] : NULL;
}

INLINE void add_recent(struct recent_row *row, uint64_t key, uint32_t now_us, uint32_t detail)
{
    union recent *entries = (union recent *)row->word;
    entries[1] = entries[0];
    entries[0] = (union recent){.time_us = now_us, .detail = detail, .tag = recent_tag(key)};
}
