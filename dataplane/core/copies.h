/* Detects copies, which are packets that are seen twice. That happens at two points of a router, or
 * at one point because of a mirror port, a bond or a radio's retry.
 *
 * A copy has the same headers as its original, except for the TTL. A retransmission differs by its
 * new IP ID. Where there are no IDs, as in IPv6, a retransmission is recognised by its timing: it
 * comes after the receiver has asked for it, or after a timeout.
 */
#pragma once
#include "flows.h"
#include "recent.h"

enum {
    POINT_HANDOVER_US = 1000000,
    LONGEST_COPY_DELAY_US = 100000,
    SHORTEST_TIMEOUT_US = 2000,
    USUAL_COPY_DELAY_US = 500
};
/* In the table of recent packets, an entry's `detail` is a hash of the packet's observation point
 * and TTL. This bit is added once a copy of the packet has been seen.
 */
enum { SIGHTING_REPEATED = 128 };
enum { SUSPECT_PACKETS = 8 }; /* FLOW_SUSPECT lasts for at most this many data packets */
#define NEVER_US UINT32_MAX

INLINE uint64_t fingerprint(const struct segment *segment)
{
    uint32_t sizes = segment->length << 16 ^ segment->window ^ segment->flags << 8;
    return mix(segment->hash + keyed_product(segment->seq, segment->ack, 0) +
               keyed_product(segment->tsval + segment->sack_end, sizes, 1) +
               keyed_product(segment->ip_id, segment->side, 2));
}

/* Returns whether the segment is a copy of a recent one, and otherwise remembers it. `prompted_us`
 * is the time since the peer last gave the sender a reason to repeat a packet. `is_copied` says
 * that the connection has had copies before.
 */
STAGE int has_just_passed(const struct segment *segment, uint32_t prompted_us, bool is_copied)
{
    if (!segment)
        return false;
    uint64_t key = fingerprint(segment);
    struct recent_row *row = recent_row(RECENT_PACKETS, key);
    if (!row)
        return false;
    uint32_t now_us = segment->now_us,
             place = mix((uint64_t)segment->point << 8 | segment->ttl) % SIGHTING_REPEATED;
    union recent *earlier = find_recent(row, key);
    if (earlier) {
        uint32_t age_us = now_us - earlier->time_us;
        age_us = age_us > -LONGEST_COPY_DELAY_US + 0u ? 0 : age_us; /* a capture may step back */
        /* Hosts without IDs send 0, and packet generators 1. */
        bool is_certain = segment->ip_id > 1 || segment->medium == MEDIUM_RADIO_RETRY ||
                          earlier->detail % SIGHTING_REPEATED != place;
        uint32_t longest_us =
            segment->length && !is_copied ? USUAL_COPY_DELAY_US : SHORTEST_TIMEOUT_US;
        if (is_certain || segment->options & HAS_TIMESTAMP)
            longest_us = LONGEST_COPY_DELAY_US;
        /* If all of a flow's packets come twice, every second identical packet is a copy. */
        bool is_due = is_copied && !(earlier->detail & SIGHTING_REPEATED);
        if (age_us <= longest_us && (is_certain || prompted_us > age_us || is_due)) {
            earlier->detail |= SIGHTING_REPEATED;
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

INLINE bool is_copy(const struct segment *segment, struct flow *own, const struct flow *peer,
                    uint32_t seen)
{
    /* A forwarded packet is seen again on its way out, and has nothing new by then. */
    if (segment->point != own->point && !(seen & ~SEEN_RETRANSMISSION) &&
        elapsed_us(segment->now_us, own->last_us) < POINT_HANDOVER_US)
        return true;
    if (seen & SEEN_RETRANSMISSION &&
        (!(peer->flags & FLOW_ASKING) || end_seq(segment) == own->next_seq))
        own->flags |= FLOW_SUSPECT;
    else if (seen & SEEN_NEW_DATA && own->data_packets % SUSPECT_PACKETS == 0)
        own->flags &= ~FLOW_SUSPECT;
    if (!may_have_copies(segment, own, peer) ||
        !has_just_passed(segment, prompted_us(segment, peer),
                         (own->flags | peer->flags) & FLOW_COPIED))
        return false;
    own->flags |= segment->medium ? 0 : FLOW_COPIED;
    return true;
}
