/* Handshake RTT. SYNs and SYN-ACKs leave only their time in a filter, under the sequence number
 * that will follow them. The final ACK collects both, so a handshake that never completes costs
 * no state and yields no sample.
 */
#pragma once
#include "ddbf.h"
#include "events.h"

enum { SALT_SYN = 1, SALT_SYN_ACK = 2 };

/* Longer than any delayed ACK (RFC 9293, 3.8.6.3). */
enum { MAX_ACK_DELAY_US = 500000 };

/* Returns false for a copy of a SYN that was seen at another point. */
INLINE bool remember_syn(const struct segment *segment)
{
    uint32_t salt = segment->flags & TCP_ACK ? SALT_SYN_ACK : SALT_SYN;
    uint32_t next = segment->seq + 1;
    if (segment->length) /* Fast Open: the peer may or may not take the data */
        ddbf_insert(sequence_hash(segment, segment->side, next + segment->length, salt),
                    segment->now_us, segment->point);
    return ddbf_insert(sequence_hash(segment, segment->side, next, salt), segment->now_us,
                       segment->point);
}

/* For a flow's first segment, which may be a final ACK. */
INLINE void finish_handshake(const struct segment *segment, struct event_header header)
{
    uint32_t side = segment->side & 1;
    int total = ddbf_take(sequence_hash(segment, side, segment->seq, SALT_SYN), segment->now_us);
    int client_leg =
        ddbf_take(sequence_hash(segment, !side, segment->ack, SALT_SYN_ACK), segment->now_us);
    if (total == DDBF_AMBIGUOUS || client_leg == DDBF_AMBIGUOUS || (total < 0 && client_leg < 0))
        return;
    /* Data this late means that we missed the real final ACK, and the client has been idle. */
    if (segment->length && (client_leg < 0 ? total : client_leg) > MAX_ACK_DELAY_US)
        return;
    struct handshake_event event = {
        .header = header,
        .total_us = total < 0 ? 0 : MAX(total, 1),
        .client_leg_us = client_leg < 0 ? 0 : MAX(client_leg, 1),
    };
    event.header.kind = EVENT_HANDSHAKE;
    SEND(event);
}
