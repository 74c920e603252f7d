/* Classification: which flow a segment belongs to, what is new in it, and mouse or elephant.
 *
 * Tolerated race: if one direction runs on two CPUs at once, which receive-side scaling avoids,
 * its counters can miss an update.
 */
#pragma once
#include "table.h"

enum {
    LARGEST_WINDOW = 1 << 30, /* RFC 7323 */
    LARGE_JUMP = 1 << 28,     /* no connection has so large a window in both directions */
    MAX_SYN_PAYLOAD = 1500,
    STALE_TSVAL_US = 1000000000, /* a clock that counts microseconds then nears half its range */
};
/* `flow.holes` rises by HOLE_STEP for a data packet that follows a gap in the sequence numbers, and
 * falls by WHOLE_STEP for one that does not. From SAMPLED_HOLES on, the capture is taken to contain
 * only a sample of the packets.
 */
enum { HOLE_STEP = 64, WHOLE_STEP = 4, SAMPLED_HOLES = 192 };
enum { MOST_NEARBY_HOPS = 2, FEWEST_DISTANT_HOPS = 5 };

/* What a segment shows, compared with the earlier ones of its flow. The stages get these bits as
 * `seen`.
 */
enum observation {
    SEEN_FIRST_PACKET = 1,
    SEEN_NEW_DATA = 2,
    SEEN_RETRANSMISSION = 4,
    SEEN_NEW_ACK = 8,
    SEEN_NEW_TSVAL = 16
};

/* Uses a branch instead of an index, so that the verifier sees constant offsets. */
INLINE struct flow *flow_of(struct connection *connection, bool side)
{
    return side ? &connection->flow[1] : &connection->flow[0];
}

/* A SYN can be forged, so it only announces a new connection; the next segment confirms it. */
INLINE void note_syn(const struct segment *segment, struct connection *connection)
{
    struct flow *own = &connection->flow[segment->side & 1];
    bool repeated = !own->last_us || own->first_seq == segment->seq + 1;
    if (is_closed(connection) || !repeated) {
        own->first_seq = segment->seq + 1;
        own->flags |= FLOW_REOPENING;
    }
}

INLINE bool starts_afresh(const struct segment *segment, const struct connection *connection)
{
    const struct flow *own = &connection->flow[segment->side & 1];
    if (has_expired(connection, segment->now_us, SETTINGS.idle_timeout_us))
        return true;
    if (segment->flags & TCP_RST)
        return false;
    if (own->flags & FLOW_REOPENING && segment->seq - own->first_seq <= MAX_SYN_PAYLOAD)
        return true;
    return own->last_us &&
           (!is_within(segment->seq, own->next_seq, LARGEST_WINDOW) ||
            (segment->flags & TCP_ACK && !is_within(segment->seq, own->next_seq, LARGE_JUMP) &&
             !is_within(segment->ack, own->ack, LARGE_JUMP)));
}

INLINE uint32_t compare_with_flow(const struct segment *segment, const struct flow *own)
{
    if (!own->last_us)
        return SEEN_FIRST_PACKET | SEEN_NEW_ACK | SEEN_NEW_TSVAL |
               (segment->length ? SEEN_NEW_DATA : 0);
    uint32_t seen = 0;
    if (!before(segment->seq, own->next_seq))
        seen |= segment->length ? SEEN_NEW_DATA : 0;
    else if (segment->length || segment->seq + 1 == own->next_seq) /* or a keep-alive */
        seen |= SEEN_RETRANSMISSION;
    if (before(own->ack, segment->ack))
        seen |= SEEN_NEW_ACK;
    if (segment->options & HAS_TIMESTAMP &&
        (before(own->tsval, segment->tsval) || segment->now_us > own->last_us + STALE_TSVAL_US))
        seen |= SEEN_NEW_TSVAL;
    return seen;
}

INLINE void count_data(const struct segment *segment, struct flow *own)
{
    own->data_packets += segment->wire_packets;
    own->data_bytes += segment->length;
    /* Bytes count too, because a capture does not say how many packets a super-packet held. */
    if (own->data_packets >= SETTINGS.elephant_packets ||
        own->data_bytes >= (uint64_t)SETTINGS.elephant_packets * TYPICAL_PAYLOAD)
        own->flags |= FLOW_ELEPHANT;
}

/* Detects a capture that samples packets. Loss leaves holes in the sequence numbers that are soon
 * filled, whereas sampling leaves a hole before most packets.
 */
INLINE void count_holes(const struct segment *segment, struct flow *own, uint32_t seen)
{
    if (seen & SEEN_RETRANSMISSION)
        own->holes -= MIN(own->holes, HOLE_STEP);
    if ((seen & (SEEN_NEW_DATA | SEEN_FIRST_PACKET)) != SEEN_NEW_DATA)
        return;
    if (segment->seq != own->next_seq)
        own->holes = MIN(own->holes + HOLE_STEP, UINT8_MAX);
    else if (own->holes)
        own->holes -= MIN(own->holes, WHOLE_STEP);
    if (own->holes >= SAMPLED_HOLES)
        COUNT(sampled, 1);
}

/* Hosts start with a TTL of 64, 128 or 255. */
INLINE uint16_t distance_flag(const struct segment *segment)
{
    uint8_t ttl = segment->ttl, hops = (ttl > 128 ? 255 : ttl > 64 ? 128 : 64) - ttl;
    return hops <= MOST_NEARBY_HOPS ? FLOW_NEARBY : hops >= FEWEST_DISTANT_HOPS ? FLOW_DISTANT : 0;
}

/* Updates the flow. It runs last, since the other stages need the flow's previous state. */
INLINE void advance_flow(const struct segment *segment, struct flow *own, uint32_t seen)
{
    if (seen & SEEN_FIRST_PACKET) {
        own->first_seq = own->next_seq = own->recover_seq = segment->seq;
        own->flags |= distance_flag(segment);
    }
    if (seen & SEEN_RETRANSMISSION)
        own->recover_seq = own->next_seq;
    if (before(own->next_seq, end_seq(segment))) {
        own->next_seq = end_seq(segment);
        own->flags &= ~(FLOW_RESET | FLOW_REOPENING);
        if (own->next_seq - own->recover_seq > LARGEST_WINDOW) /* stay within wraparound range */
            own->recover_seq = own->next_seq - LARGEST_WINDOW;
    }
    if (seen & SEEN_NEW_ACK)
        own->ack = segment->ack;
    if (seen & SEEN_NEW_TSVAL)
        own->tsval = segment->tsval;
    if (segment->flags & TCP_FIN)
        own->flags |= FLOW_FIN;
    bool asks = segment->options & HAS_SACK || !(segment->length || seen & SEEN_NEW_ACK);
    own->flags = (own->flags & ~FLOW_ASKING) | (asks ? FLOW_ASKING : 0);
    own->point = segment->point;
    own->last_us = segment->now_us;
}
