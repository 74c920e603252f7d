/* The stages that a QUIC datagram or a ping goes through. */
#pragma once
#include "aqm.h"
#include "arrivals.h"
#include "copies.h"
#include "handshake.h"
#include "quic_handshake.h"
#include "rate.h"
#include "spin.h"

INLINE bool is_ping(const struct segment *segment)
{
    return segment->protocol != PROTOCOL_UDP;
}

INLINE int outcome_of_datagram(const struct segment *segment)
{
    return is_ping(segment) ? OUTCOME_ICMP : OUTCOME_QUIC;
}

/* Offloads split and merge datagrams between two observation points, and datagrams have no visible
 * sequence numbers to match them by. So a flow is tracked at only one point, for as long as it
 * keeps passing that point.
 */
INLINE bool is_copied_datagram(const struct segment *segment, uint32_t point, uint64_t idle_us)
{
    if (segment->point != point && idle_us < POINT_HANDOVER_US)
        return true;
    return (is_ping(segment) || segment->seq) && has_just_passed(segment, NEVER_US, 0);
}

/* For a reply, returns the time since its request in microseconds. Negative if there is none. */
INLINE int time_ping(const struct segment *segment)
{
    bool is_reply = segment->flags & PING_REPLY;
    uint64_t key = sequence_hash(segment, (segment->side & 1) ^ is_reply, segment->seq, SALT_SYN);
    if (is_reply)
        return ddbf_take(key, segment->now_us);
    ddbf_insert(key, segment->now_us, 0);
    return DDBF_ABSENT;
}

/* Every datagram has a payload, so only the large ones make an elephant. */
INLINE void count_large_datagrams(const struct segment *segment, struct flow *own)
{
    if (own->flags & FLOW_ELEPHANT || segment->length / segment->wire_packets < LARGE_DATAGRAM)
        return;
    own->quic.large_datagrams += MAX(segment->wire_packets, segment->length / TYPICAL_PAYLOAD);
    if (own->quic.large_datagrams >= SETTINGS.elephant_packets)
        own->flags |= FLOW_ELEPHANT;
}

/* The tracker gets the datagrams of both directions, unless the spin bit already gives an RTT. */
INLINE bool wants_quic_arrivals(const struct flow *own, const struct flow *peer)
{
    if (!(SETTINGS.arrivals & ARRIVALS_IF_ONE_WAY))
        return wants_data_arrivals(own);
    return LOAD(own->arrivals) != REQUEST_SPIN_ONLY &&
           own->data_packets + peer->data_packets >
               SETTINGS.elephant_packets / TRACKED_SHARE_OF_ELEPHANT;
}

STAGE int track_datagram(struct segment *segment, struct flow *own, const struct flow *peer,
                         int ping_us)
{
    if (!segment || !own || !peer)
        return 0;
    own->flags |= is_ping(segment) ? FLOW_ICMP : FLOW_QUIC;
    if (is_ping(segment) && segment->flags & PING_REPLY)
        own->flags |= FLOW_ANSWERED;
    if (!(own->flags & (FLOW_NEARBY | FLOW_DISTANT)))
        own->flags |= distance_flag(segment);
    judge_flow(segment, own);
    measure_rate(segment, own);
    own->data_packets += segment->wire_packets;
    own->data_bytes += segment->length;
    if (!is_ping(segment)) {
        count_large_datagrams(segment, own);
        if (SETTINGS.exact)
            watch_spin(segment, own, peer);
        sample_arrival(segment, own, wants_quic_arrivals(own, peer));
    } else if (ping_us >= 0) {
        struct leg_event event = {flow_event(segment), ping_us, 0};
        event.header.kind = EVENT_LEG;
        event.header.flags = LEG_PING;
        SEND(event);
    }
    own->point = segment->point;
    own->last_us = segment->now_us;
    return 0;
}

/* A ping gets a slot with its first reply or its second request, so a sweep of unanswered addresses
 * takes no slots.
 */
INLINE bool deserves_slot(const struct segment *segment, struct prelude *prelude, int ping_us)
{
    if (!is_ping(segment))
        return follow_quic_prelude(segment, prelude);
    return segment->flags & PING_REQUEST ? prelude->packets[0] || prelude->packets[1]
                                         : ping_us != DDBF_ABSENT;
}

/* Handles a datagram that has no live connection. `slot` is negative, or is the slot that an ended
 * connection with the same key still holds.
 */
STAGE int open_datagram_flow(struct segment *segment, int slot)
{
    if (!segment)
        return OUTCOME_NOT_TCP;
    bool is_short = segment->flags & QUIC_SHORT, is_foreign = segment->flags == QUIC_ITS_PORT;
    struct prelude *prelude =
        find_prelude(segment, is_short ? segment->flags & QUIC_ITS_PORT || slot >= 0 : !is_foreign);
    if (prelude && is_foreign && !prelude->stage)
        prelude->tag = 0;
    if (!prelude || is_foreign)
        return OUTCOME_NOT_TCP;

    bool side = segment->side, has_sent = side ? prelude->packets[1] : prelude->packets[0];
    uint32_t point = side ? prelude->point[1] : prelude->point[0];
    if (is_copied_datagram(segment, point,
                           has_sent ? prelude_age_us(prelude, segment->now_us) : NEVER_US))
        return is_short && !prelude->stage ? OUTCOME_NOT_TCP : OUTCOME_DUPLICATE;
    int ping_us = is_ping(segment) ? time_ping(segment) : DDBF_ABSENT;
    if (!deserves_slot(segment, prelude, ping_us)) {
        count_in_prelude(segment, prelude);
        return is_short && !prelude->stage ? OUTCOME_NOT_TCP : outcome_of_datagram(segment);
    }

    slot = slot >= 0 ? take_slot(segment, slot, tag_of(segment->hash)) : create_connection(segment);
    struct connection *connection = slot >= 0 ? connection_at(slot) : NULL;
    if (!connection) {
        prelude->score = MIN(prelude->score, ENOUGH_POINTS_IN_HANDSHAKE);
        return slot == SLOT_TABLE_FULL ? OUTCOME_TABLE_FULL : OUTCOME_CONTENDED;
    }
    segment->generation = connection->generation;
    end_prelude(segment, prelude, connection);
    send_quic_handshake(segment, prelude);
    track_datagram(segment, flow_of(connection, side), flow_of(connection, !side), ping_us);
    return outcome_of_datagram(segment);
}

/* QUIC's close is encrypted, so a new handshake after a silence is taken to end the connection. */
INLINE bool is_over(const struct segment *segment, const struct connection *connection)
{
    bool is_handshake = !is_ping(segment) && segment->flags & (QUIC_INITIAL | QUIC_HANDSHAKE |
                                                               QUIC_RETRY | QUIC_EARLY_DATA);
    return has_expired(connection, segment->now_us,
                       is_handshake ? MIN(CLOSED_LINGER_US, SETTINGS.idle_timeout_us)
                                    : SETTINGS.idle_timeout_us);
}

/* Returns an enum outcome. */
INLINE int observe_datagram(struct segment *segment)
{
    identify(segment);
    /* Mix in the protocol, so that a TCP connection with the same key gets a different tag. */
    segment->hash = mix(segment->hash + segment->protocol);
    int slot = find_slot(segment);
    if (slot == SLOT_CONTENDED)
        return OUTCOME_CONTENDED;
    struct connection *connection = slot >= 0 ? connection_at(slot) : NULL;
    if (!connection || is_over(segment, connection))
        return open_datagram_flow(segment, slot);
    if (segment->flags == QUIC_ITS_PORT)
        return OUTCOME_NOT_TCP;

    segment->slot = slot;
    segment->generation = connection->generation;
    struct flow *own = flow_of(connection, segment->side);
    if (is_copied_datagram(segment, own->point, elapsed_us(segment->now_us, own->last_us))) {
        judge_flow(segment, own); /* it may be the copy that leaves by the managed link */
        return OUTCOME_DUPLICATE;
    }
    track_datagram(segment, own, flow_of(connection, !segment->side),
                   is_ping(segment) ? time_ping(segment) : DDBF_ABSENT);
    return outcome_of_datagram(segment);
}
