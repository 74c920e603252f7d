/* The connection table: a fixed array in which a key may take any slot of two buckets.
 *
 * A slot's tag is 0 if the slot has never been used, and odd while a CPU is filling the slot. A
 * packet whose connection is still being filled in is counted as contended and skipped.
 *
 * Tolerated race: two CPUs that create the same connection in full buckets at the same instant may
 * evict different slots. Lookups then all find the first slot, and the second slot expires.
 */
#pragma once
#include "events.h"
#include "expiry.h"
#include "hash.h"

enum { CANDIDATES = 2 * BUCKET_WAYS, TAG_BUSY = 1 };
enum { NEARBY = 1 << 17, USUAL_WINDOW = 1 << 25 }; /* in bytes */
/* Returned in place of a slot number, which is never negative. */
enum { SLOT_ABSENT = -1, SLOT_CONTENDED = -2, SLOT_TABLE_FULL = -3 };

INLINE uint32_t tag_of(uint64_t hash)
{
    return ((uint32_t)(hash * 0x9e3779b97f4a7c15 >> 32) | 2) & ~TAG_BUSY;
}

INLINE uint32_t bucket_of(uint64_t hash, uint32_t choice)
{
    return (uint64_t)(uint32_t)(choice ? hash >> 32 : hash) * SETTINGS.buckets >> 32;
}

/* The nth of the slots that a key may take. Alternating between the buckets fills the emptier one
 * first.
 */
INLINE uint32_t candidate_slot(uint64_t hash, uint32_t n)
{
    return bucket_of(hash, n % 2) * BUCKET_WAYS + n / 2;
}

INLINE uint32_t *tag_at(uint32_t slot)
{
    struct bucket *bucket = bucket_at(slot / BUCKET_WAYS);
    return bucket ? &bucket->tag[slot % BUCKET_WAYS] : NULL;
}

INLINE bool same_key(const struct connection_key *a, const struct connection_key *b)
{
    uint32_t difference = (a->port[0] ^ b->port[0]) | (a->port[1] ^ b->port[1]);
    for (int word = 0; word < 4; word++)
        difference |= (a->address[0][word] ^ b->address[0][word]) |
                      (a->address[1][word] ^ b->address[1][word]);
    return !difference;
}

/* Two VLANs, tunnels or interfaces can carry the same addresses and ports at once. So a segment
 * from a new observation point belongs to the connection only if its sequence number or its ACK
 * number is close to the connection's. In most connections, one of the two numbers hardly moves.
 */
STAGE int fits_numbers(const struct segment *segment, const struct connection *connection)
{
    if (!segment || !connection)
        return false;
    if (segment->protocol != PROTOCOL_TCP)
        return true;
    bool side = segment->side;
    const struct flow *own = side ? &connection->flow[1] : &connection->flow[0],
                      *peer = side ? &connection->flow[0] : &connection->flow[1];
    if (own->last_us)
        return is_within(segment->seq, own->next_seq, NEARBY) ||
               is_within(segment->ack, own->ack, NEARBY);
    if (!peer->last_us || peer->point == segment->point)
        return true;
    return is_within(segment->seq, peer->ack, NEARBY) ||
           is_within(segment->ack, peer->next_seq, NEARBY) ||
           (is_within(segment->seq, peer->ack, USUAL_WINDOW) &&
            is_within(segment->ack, peer->next_seq, USUAL_WINDOW));
}

/* How far the segment's numbers are from those that the connection has reached. */
INLINE uint32_t misfit(const struct segment *segment, const struct connection *connection)
{
    const struct flow *own = segment->side ? &connection->flow[1] : &connection->flow[0],
                      *peer = segment->side ? &connection->flow[0] : &connection->flow[1];
    if (!own->last_us && !peer->last_us)
        return 0;
    uint32_t seq = segment->seq - (own->last_us ? own->next_seq : peer->ack),
             ack = segment->ack - (own->last_us ? own->ack : peer->next_seq);
    return MAX(MIN(seq, -seq), MIN(ack, -ack));
}

INLINE bool belongs_to(const struct segment *segment, const struct connection *connection)
{
    const struct flow *own = segment->side ? &connection->flow[1] : &connection->flow[0];
    return same_key(&connection->key, &segment->key) &&
           ((own->point == segment->point && own->last_us) || fits_numbers(segment, connection));
}

INLINE int find_in_bucket(const struct segment *segment, uint32_t index, uint32_t tag)
{
    struct bucket *bucket = bucket_at(index);
    if (!bucket)
        return SLOT_ABSENT;
    NO_UNROLL
    for (uint64_t way = 0; way < BUCKET_WAYS; way++) {
        uint32_t found = LOAD(bucket->tag[way]);
        if ((found & ~TAG_BUSY) != tag)
            continue;
        if (found & TAG_BUSY)
            return SLOT_CONTENDED;
        struct connection *connection = connection_at(index * BUCKET_WAYS + way);
        if (connection && belongs_to(segment, connection))
            return index * BUCKET_WAYS + way;
    }
    return SLOT_ABSENT;
}

INLINE int find_slot(const struct segment *segment)
{
    uint32_t tag = tag_of(segment->hash);
    int slot = find_in_bucket(segment, bucket_of(segment->hash, 0), tag);
    return slot != SLOT_ABSENT ? slot : find_in_bucket(segment, bucket_of(segment->hash, 1), tag);
}

INLINE void send_opening(const struct segment *segment)
{
    struct open_event opened = {flow_event(segment), segment->wrapping, segment->point, 0, 0, 0};
    opened.header.kind = EVENT_OPEN;
    opened.header.flags = segment->ttl;
    uint64_t shape =
        keyed_product(segment->tsval, (uint32_t)segment->ip_id << 16 | segment->window, 1);
    if (segment->protocol == PROTOCOL_TCP) {
        opened.translated_hash = mix(keyed_product(segment->seq, segment->ack, 0) +
                                     keyed_product(segment->tsval, segment->window, 1));
        opened.shifted_hash = mix(segment->hash + shape + segment->side);
    } else if (segment->seq || segment->protocol != PROTOCOL_UDP) {
        opened.translated_hash = mix(keyed_product(segment->seq, segment->protocol, 0) + shape);
    }
    SEND(opened);
}

/* Ends the slot's connection, if it has one, and starts the segment's connection there. */
STAGE int take_slot(struct segment *segment, uint32_t slot, uint32_t old_tag)
{
    uint32_t *tag = tag_at(slot);
    struct connection *connection = connection_at(slot);
    if (!segment || !tag || !connection || old_tag & TAG_BUSY)
        return SLOT_CONTENDED;
    uint32_t new_tag = tag_of(segment->hash);
    if (!COMPARE_AND_SWAP(*tag, old_tag, new_tag | TAG_BUSY))
        return SLOT_CONTENDED;

    segment->slot = slot;
    segment->generation = connection->generation;
    struct event_header header = flow_event(segment);
    header.kind = EVENT_END;
    if (old_tag)
        count_if_lost(emit_end(&header, connection));
    /* The generation changes first: the controller reads it after copying a connection, to learn
     * whether we were overwriting that connection meanwhile. Only an atomic operation that fetches
     * is a barrier on arm64.
     */
    (void)COMPARE_AND_SWAP(connection->generation, segment->generation, segment->generation + 1);
    connection->key = segment->key;
    connection->start_us = segment->now_us;
    __builtin_memset(connection->flow, 0, sizeof(connection->flow));

    segment->generation++;
    send_opening(segment);
    return COMPARE_AND_SWAP(*tag, new_tag | TAG_BUSY, new_tag) ? (int)slot : SLOT_CONTENDED;
}

enum { RANK_PROTECTED = 0, RANK_FREE = 0x7fffffff, ELEPHANT_PROTECTED_US = 5000000 };

/* The slot with the highest rank is evicted. The rank grows with the idle time, and a slot with an
 * active elephant is never evicted.
 */
STAGE int eviction_rank(uint32_t slot, uint64_t now_us)
{
    struct connection *connection = connection_at(slot);
    if (!connection)
        return RANK_PROTECTED;
    if (has_expired(connection, now_us, SETTINGS.idle_timeout_us))
        return RANK_FREE;
    uint64_t idle_us = elapsed_us(now_us, last_seen_us(connection));
    if ((connection->flow[0].flags | connection->flow[1].flags) & FLOW_ELEPHANT &&
        idle_us < ELEPHANT_PROTECTED_US)
        return RANK_PROTECTED;
    return 1 + MIN(idle_us, RANK_FREE - 2);
}

/* Another CPU may have made the connection since we looked for it. */
INLINE bool has_just_opened(const struct segment *segment, uint32_t slot)
{
    const struct connection *connection = connection_at(slot);
    return connection && same_key(&connection->key, &segment->key) &&
           (segment->protocol != PROTOCOL_TCP || misfit(segment, connection) <= NEARBY);
}

STAGE int create_connection(struct segment *segment)
{
    if (!segment)
        return SLOT_TABLE_FULL;
    uint32_t victim = 0, victim_tag = 0;
    int best_rank = RANK_PROTECTED;
    NO_UNROLL
    for (uint32_t n = 0; n < CANDIDATES && best_rank != RANK_FREE; n++) {
        uint32_t slot = candidate_slot(segment->hash, n);
        uint32_t *at = tag_at(slot);
        if (!at)
            return SLOT_TABLE_FULL;
        uint32_t tag = LOAD(*at);
        if ((tag & ~TAG_BUSY) == tag_of(segment->hash) &&
            (tag & TAG_BUSY || has_just_opened(segment, slot)))
            return SLOT_CONTENDED;
        if (!tag)
            return take_slot(segment, slot, 0);
        int rank = eviction_rank(slot, segment->now_us);
        if (rank > best_rank) {
            best_rank = rank;
            victim = slot;
            victim_tag = tag;
        }
    }
    if (best_rank == RANK_PROTECTED)
        return SLOT_TABLE_FULL;
    if (best_rank != RANK_FREE)
        COUNT(flows_evicted, 1);
    return take_slot(segment, victim, victim_tag);
}
