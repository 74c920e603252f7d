/* Namesakes are connections that have the same addresses and ports at the same time. They differ in
 * their sequence numbers. A firewall that shifts those numbers turns every connection into two, if
 * its packets are seen on both sides.
 */
#pragma once
#include "handshake.h"

enum { SIMULTANEOUS_US = 1000000 };

/* On a fast link one ACK may cover far more than NEARBY, but only data that we have seen. */
INLINE bool is_stretch_ack(const struct segment *segment, const struct connection *connection)
{
    const struct flow *own = segment->side ? &connection->flow[1] : &connection->flow[0],
                      *peer = segment->side ? &connection->flow[0] : &connection->flow[1];
    return own->last_us && peer->last_us && segment->seq == own->next_seq &&
           before(own->ack, segment->ack) && !before(peer->next_seq, segment->ack);
}

INLINE bool may_be_a_namesakes(const struct segment *segment, const struct connection *connection)
{
    return (segment->flags & (TCP_ACK | TCP_RST)) == TCP_ACK &&
           misfit(segment, connection) > NEARBY && !is_stretch_ack(segment, connection);
}

/* The misfit of the connection in that slot, halved so that it is never negative. */
STAGE int misfit_of_slot(const struct segment *segment, uint32_t slot)
{
    const uint32_t *tag = tag_at(slot);
    const struct connection *connection = connection_at(slot);
    if (!segment || !tag || !connection || LOAD(*tag) != tag_of(segment->hash) ||
        !same_key(&connection->key, &segment->key))
        return INT32_MAX;
    return misfit(segment, connection) / 2;
}

/* Whether the segment is the final ACK of a handshake that no connection has come from yet. */
INLINE bool ends_a_handshake(const struct segment *segment)
{
    uint32_t side = segment->side & 1, now_us = segment->now_us;
    return ddbf_find(sequence_hash(segment, side, segment->seq, SALT_SYN), now_us).word ||
           ddbf_find(sequence_hash(segment, !side, segment->ack, SALT_SYN_ACK), now_us).word;
}

/* For a segment that fits the connection in `slot` badly. Returns the slot of the namesake that it
 * fits best, or SLOT_ABSENT if it starts another.
 */
STAGE int choose_among_namesakes(const struct segment *segment, uint32_t slot)
{
    if (!segment)
        return slot;
    int least = INT32_MAX;
    NO_UNROLL
    for (uint32_t n = 0; n < CANDIDATES; n++) {
        uint32_t candidate = candidate_slot(segment->hash, n);
        int found = misfit_of_slot(segment, candidate);
        if (found < least) {
            least = found;
            slot = candidate;
        }
    }
    const struct connection *connection = connection_at(slot);
    if (!connection || least <= NEARBY / 2)
        return slot;
    /* After a close, a new SYN or a silence, new numbers end the connection: see starts_afresh().
     */
    if (is_closed(connection) ||
        (connection->flow[0].flags | connection->flow[1].flags) & FLOW_REOPENING ||
        elapsed_us(segment->now_us, last_seen_us(connection)) > SIMULTANEOUS_US)
        return slot;
    bool is_beyond_any_window = least > LARGEST_WINDOW / 2 ||
                                (least > LARGE_JUMP / 2 && !fits_numbers(segment, connection));
    return is_beyond_any_window || ends_a_handshake(segment) ? SLOT_ABSENT : (int)slot;
}
