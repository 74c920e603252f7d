/* Classification: which flow a segment belongs to, what is new in it, and mouse or elephant.
 *
 * Tolerated race: if one direction runs on two CPUs at once, which receive-side scaling avoids,
 * its counters can miss an update.
 */
#pragma once
#include "table.h"

enum {
    MAX_SEQUENCE_JUMP = 1 << 28, /* far beyond any real window */
    MAX_SYN_PAYLOAD = 1500,
    POINT_HANDOVER_US = 1000000,
};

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

/* By a branch, so that the verifier sees constant offsets. */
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
    return own->last_us && segment->seq - own->next_seq + MAX_SEQUENCE_JUMP > 2 * MAX_SEQUENCE_JUMP;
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
    if (segment->options & HAS_TIMESTAMP && before(own->tsval, segment->tsval))
        seen |= SEEN_NEW_TSVAL;
    return seen;
}

/* A forwarded packet is seen again on its way out, and has nothing new by then. */
INLINE bool is_copy(const struct segment *segment, const struct flow *own, uint32_t seen)
{
    return segment->point != own->point && !(seen & ~SEEN_RETRANSMISSION) &&
           elapsed_us(segment->now_us, own->last_us) < POINT_HANDOVER_US;
}

INLINE void count_data(const struct segment *segment, struct flow *own)
{
    own->data_packets += segment->wire_packets;
    own->data_bytes += segment->length;
    /* By bytes too, because a capture does not say how many packets a super-packet stood for. */
    if (own->data_packets >= SETTINGS.elephant_packets ||
        own->data_bytes >= (uint64_t)SETTINGS.elephant_packets * TYPICAL_PAYLOAD)
        own->flags |= FLOW_ELEPHANT;
}

/* The last stage: the others compare the segment with the flow as it was. */
INLINE void advance_flow(const struct segment *segment, struct flow *own, uint32_t seen)
{
    if (seen & SEEN_FIRST_PACKET)
        own->first_seq = own->next_seq = own->recover_seq = segment->seq;
    if (seen & SEEN_RETRANSMISSION)
        own->recover_seq = own->next_seq;
    if (before(own->next_seq, end_seq(segment))) {
        own->next_seq = end_seq(segment);
        own->flags &= ~(FLOW_RESET | FLOW_REOPENING);
        if (own->next_seq - own->recover_seq > MAX_SEQUENCE_JUMP) /* keep it comparable */
            own->recover_seq = own->next_seq - MAX_SEQUENCE_JUMP;
    }
    if (seen & SEEN_NEW_ACK)
        own->ack = segment->ack;
    if (seen & SEEN_NEW_TSVAL)
        own->tsval = segment->tsval;
    if (segment->flags & TCP_FIN)
        own->flags |= FLOW_FIN;
    own->point = segment->point;
    own->last_us = segment->now_us;
}
