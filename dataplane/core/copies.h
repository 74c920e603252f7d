/* Detects copies, which are packets that are seen twice. That happens at two points of a router, or
 * at one point because of a mirror port, a bond or a radio's retry, or in a file that was merged
 * from the captures of two hosts.
 *
 * A copy has the same headers as its original, except for the TTL, and except that offloads may
 * have merged or split its data. A retransmission differs by its new IP ID. Where there are no IDs,
 * as in IPv6, a retransmission is recognised by its timing: it comes after the receiver has asked
 * for it, or after a timeout.
 */
#pragma once
#include "flows.h"
#include "recent.h"

enum {
    POINT_HANDOVER_US = 1000000,
    LONGEST_COPY_DELAY_US = 100000, /* at the same point, and with the same TTL */
    LONGEST_JOURNEY_US = 10000000,  /* otherwise */
    SHORTEST_TIMEOUT_US = 2000,
    USUAL_COPY_DELAY_US = 500
};
/* In the table of recent packets, an entry's `detail` is a hash of the packet's observation point
 * and TTL. This bit is added once a copy of the packet has been seen.
 */
enum { SIGHTING_REPEATED = 128 };
enum { SUSPECT_PACKETS = 8 }; /* FLOW_SUSPECT lasts for at most this many data packets */
enum { SMALLEST_MSS = 536 };
#define NEVER_US UINT32_MAX

/* With `is_of_next`, it is the fingerprint of the data that follows, if the two were once part of
 * one super-packet.
 */
INLINE uint64_t fingerprint(const struct segment *segment, bool is_of_next)
{
    bool is_data = segment->protocol == PROTOCOL_TCP && segment->length;
    /* Offloads change the length of data, so it is left out. But a short segment begins no
     * super-packet, and without an ID or a timestamp only its length tells it from a retransmission
     * that was cut differently.
     */
    bool is_anonymous = segment->ip_id <= 1 && !(segment->options & HAS_TIMESTAMP);
    uint32_t length =
        is_anonymous && !is_of_next ? MIN(segment->length, SMALLEST_MSS) : SMALLEST_MSS;
    uint32_t shape = is_data ? length << 16 | (segment->flags & (TCP_SYN | TCP_RST)) << 8
                             : segment->length << 16 ^ segment->flags << 8;
    uint32_t seq = segment->seq + is_of_next * segment->length;
    uint16_t ip_id = segment->ip_id + (is_of_next && segment->ip_id > 1);
    return mix(segment->hash + keyed_product(seq, segment->ack, 0) +
               keyed_product(segment->tsval + segment->sack_end, shape ^ segment->window, 1) +
               keyed_product(ip_id, segment->side, 2));
}

/* This copy may be a piece of a super-packet that has passed. If so, the next piece is a copy too.
 */
STAGE int expect_next_piece(const struct segment *segment, uint32_t time_us, uint32_t place)
{
    if (!segment)
        return 0;
    uint64_t key = fingerprint(segment, true);
    struct recent_row *row = recent_row(RECENT_PACKETS, key);
    if (row && !find_recent(row, key))
        add_recent(row, key, time_us, place);
    return 0;
}

enum copy_hint {
    HAS_HAD_COPIES = 1,
    LATER_DATA_HAS_PASSED = 2,
};

/* Returns whether the segment is a copy of a recent one, and otherwise remembers it. `prompted_us`
 * is the time since the peer last gave the sender a reason to repeat a packet.
 */
STAGE int has_just_passed(const struct segment *segment, uint32_t prompted_us, uint32_t hints)
{
    if (!segment)
        return false;
    uint64_t key = fingerprint(segment, false);
    struct recent_row *row = recent_row(RECENT_PACKETS, key);
    if (!row)
        return false;
    uint32_t now_us = segment->now_us,
             place = (mix(segment->point) + segment->ttl) % SIGHTING_REPEATED;
    union recent *earlier = find_recent(row, key);
    if (earlier) {
        uint32_t age_us = now_us - earlier->time_us;
        uint32_t earlier_place = earlier->detail % SIGHTING_REPEATED;
        age_us = age_us > -LONGEST_COPY_DELAY_US + 0u ? 0 : age_us; /* a capture may step back */
        /* Hosts without IDs send 0, and packet generators 1. */
        bool is_certain =
            segment->ip_id > 1 || segment->medium == MEDIUM_RADIO_RETRY || earlier_place != place;
        bool is_copied = hints & HAS_HAD_COPIES;
        uint32_t longest_us =
            segment->length && !is_copied ? USUAL_COPY_DELAY_US : SHORTEST_TIMEOUT_US;
        if (is_certain || segment->options & HAS_TIMESTAMP)
            longest_us = earlier_place != place ? LONGEST_JOURNEY_US : LONGEST_COPY_DELAY_US;
        /* If all of a flow's packets come twice, every second identical packet is a copy. */
        bool is_due = is_copied && !(earlier->detail & SIGHTING_REPEATED);
        if (age_us <= longest_us && (is_certain || prompted_us > age_us || is_due)) {
            earlier->detail |= SIGHTING_REPEATED;
            if (hints & LATER_DATA_HAS_PASSED)
                expect_next_piece(segment, earlier->time_us, earlier_place);
            return true;
        }
    }
    add_recent(row, key, now_us, place);
    return false;
}

/* Copies are caused by where a flow is observed, and that seldom changes. So an elephant that had
 * no copies as a mouse skips the check.
 */
INLINE bool may_have_copies(const struct segment *segment, const struct flow *own,
                            const struct flow *peer)
{
    uint32_t flags = own->flags | peer->flags;
    return (flags & (FLOW_ELEPHANT | FLOW_COPIED | FLOW_SUSPECT)) != FLOW_ELEPHANT ||
           segment->medium;
}

INLINE uint32_t prompted_us(const struct segment *segment, const struct flow *peer)
{
    if (!segment->length) /* any data can cause a duplicate ACK */
        return peer->data_packets ? 0 : NEVER_US;
    return peer->flags & FLOW_ASKING ? segment->now_us - MIN(peer->last_us, segment->now_us)
                                     : NEVER_US;
}

/* A merged file has one interface, but its two observers see different TTLs. Their copies lie too
 * far apart for the table of recent packets to hold them all. So once a connection has had a copy,
 * each TTL counts as a point of its own.
 */
INLINE uint32_t point_by_ttl(const struct segment *segment, const struct flow *own,
                             const struct flow *peer)
{
    bool is_copied = (own->flags | peer->flags) & FLOW_COPIED;
    return is_copied ? point_within(segment->point, segment->ttl) : segment->point;
}

INLINE bool is_copy(struct segment *segment, struct flow *own, const struct flow *peer,
                    uint32_t seen)
{
    uint32_t point = point_by_ttl(segment, own, peer);
    /* A forwarded packet is seen again on its way out, and has nothing new by then. */
    if (segment->point != own->point && point != own->point && !(seen & ~SEEN_RETRANSMISSION) &&
        elapsed_us(segment->now_us, own->last_us) < POINT_HANDOVER_US)
        return true;
    if (seen & SEEN_RETRANSMISSION &&
        (!(peer->flags & FLOW_ASKING) || end_seq(segment) == own->next_seq))
        own->flags |= FLOW_SUSPECT;
    else if (seen & SEEN_NEW_DATA && own->data_packets % SUSPECT_PACKETS == 0)
        own->flags &= ~FLOW_SUSPECT;
    uint32_t hints =
        ((own->flags | peer->flags) & FLOW_COPIED ? HAS_HAD_COPIES : 0) |
        (segment->length && before(end_seq(segment), own->next_seq) ? LATER_DATA_HAS_PASSED : 0);
    if (!may_have_copies(segment, own, peer) ||
        !has_just_passed(segment, prompted_us(segment, peer), hints)) {
        segment->point = point;
        return false;
    }
    own->flags |= segment->medium ? 0 : FLOW_COPIED;
    return true;
}
