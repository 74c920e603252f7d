/* A prelude is the state of a QUIC connection or a ping before it has a slot in the connection
 * table. Anyone can forge a datagram, so the first few datagrams are only recorded in this fixed
 * table, in which a row keeps its two newest entries. A flood can then make us miss a handshake's
 * sample, but cannot evict a flow from its slot.
 *
 * Tolerated race: entries are written without a lock. The two directions of a handshake take turns,
 * so at worst a datagram goes uncounted in its flow.
 */
#pragma once
#include "hash.h"

enum { PRELUDE_SPAN_US = 10000000 };

INLINE uint32_t prelude_age_us(const struct prelude *prelude, uint32_t now_us)
{
    uint32_t age_us = now_us - prelude->last_us;
    if (!prelude->tag)
        return UINT32_MAX;
    return age_us > -PRELUDE_SPAN_US + 0u ? 0 : age_us; /* another CPU's clock may be ahead */
}

/* Returns the segment's entry. If it has none, returns a new one if `may_start`, or else NULL. */
INLINE struct prelude *find_prelude(const struct segment *segment, bool may_start)
{
    struct prelude_row *row = prelude_row_at(segment->hash & (SETTINGS.prelude_rows - 1));
    if (!row)
        return NULL;
    uint32_t tag = segment->hash >> 32 | 1, now_us = segment->now_us;
    struct prelude *first = &row->entry[0], *second = &row->entry[1];
    bool is_second = first->tag != tag && (second->tag == tag || prelude_age_us(second, now_us) >
                                                                     prelude_age_us(first, now_us));
    struct prelude *prelude = is_second ? second : first;
    if (prelude->tag == tag && prelude_age_us(prelude, now_us) < PRELUDE_SPAN_US)
        return prelude;
    if (!may_start)
        return NULL;
    *prelude = (struct prelude){.tag = tag, .last_us = now_us};
    return prelude;
}

INLINE void count_in_prelude(const struct segment *segment, struct prelude *prelude)
{
    uint64_t side = segment->side;
    OPAQUE(side);
    side &= 1;
    prelude->last_us = segment->now_us;
    prelude->point[side] = segment->point;
    prelude->packets[side] += segment->wire_packets;
    prelude->bytes[side] += segment->length;
}

/* Copies the prelude's packet and byte counts to the new connection, and frees the entry. */
INLINE void end_prelude(const struct segment *segment, struct prelude *prelude,
                        struct connection *connection)
{
    for (int side = 0; side < 2; side++) {
        struct flow *flow = &connection->flow[side];
        if (!prelude->packets[side])
            continue;
        flow->data_packets = prelude->packets[side];
        flow->window_start_bytes = flow->data_bytes = prelude->bytes[side];
        flow->window_start_us = flow->last_us = segment->now_us;
        flow->point = prelude->point[side];
    }
    prelude->tag = 0;
}
