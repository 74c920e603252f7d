/* Handshake RTT. A SYN or SYN-ACK only stores its time in a Bloom filter, keyed by the sequence
 * number that will follow it. The final ACK looks up both times. A handshake that never completes
 * therefore takes no connection slot and gives no sample.
 */
#pragma once
#include "anchors.h"
#include "ddbf.h"
#include "windows.h"

enum { SALT_SYN = 1, SALT_SYN_ACK = 2 };
enum { FAST_OPEN_US = 500 };

/* Longer than any delayed ACK (RFC 9293, 3.8.6.3). */
enum { MAX_ACK_DELAY_US = 500000 };

INLINE void remember_syn(const struct segment *segment)
{
    uint32_t salt = segment->flags & TCP_ACK ? SALT_SYN_ACK : SALT_SYN;
    uint32_t next = segment->seq + 1, now_us = segment->now_us;
    if (segment->length) /* Fast Open: the peer may or may not take the data */
        ddbf_insert(sequence_hash(segment, segment->side, next + segment->length, salt), now_us,
                    segment->window_scale);
    ddbf_insert(sequence_hash(segment, segment->side, next, salt), now_us, segment->window_scale);
}

/* Times the server's first segment after its SYN-ACK, when the client's packets are not seen. That
 * segment answers the final ACK, or the request that came with the final ACK. With Fast Open it
 * follows the SYN-ACK at once instead. The final ACK may then still come, so the entries are left
 * in the filter.
 */
INLINE bool finish_server_handshake(const struct segment *segment)
{
    uint32_t side = segment->side & 1, now_us = segment->now_us;
    union ddbf_cell syn_ack =
        ddbf_find(sequence_hash(segment, side, segment->seq, SALT_SYN_ACK), now_us);
    if (!syn_ack.word)
        return false;
    uint32_t delay_us = now_us - syn_ack.time_us;
    bool is_answer = segment->length ? delay_us >= FAST_OPEN_US && delay_us <= MAX_ACK_DELAY_US
                                     : delay_us <= LONGEST_ANCHOR_US;
    if (is_answer && !syn_ack.repeated &&
        !ddbf_find(sequence_hash(segment, !side, segment->ack, SALT_SYN), now_us).word)
        send_anchor(segment, ANCHOR_SERVER_HANDSHAKE, delay_us);
    return true;
}

/* For a flow's first segment, which may be a final ACK. Returns whether it follows a SYN that we
 * saw, even one that gives no sample.
 */
STAGE int finish_handshake(const struct segment *segment, bool is_alone)
{
    if (!segment)
        return false;
    uint32_t side = segment->side & 1;
    uint64_t syn = sequence_hash(segment, side, segment->seq, SALT_SYN),
             syn_ack = sequence_hash(segment, !side, segment->ack, SALT_SYN_ACK);
    uint32_t now_us = segment->now_us, scales = 0;
    if (SETTINGS.loss || SETTINGS.aqm)
        scales = ddbf_find(syn, now_us).window_scale | ddbf_find(syn_ack, now_us).window_scale << 4;
    int total = ddbf_take(syn, now_us), client_leg = ddbf_take(syn_ack, now_us);
    if (SETTINGS.aqm && total != DDBF_ABSENT && client_leg != DDBF_ABSENT)
        allow_caps(segment, scales & 15, scales >> 4);
    if (total == DDBF_ABSENT && client_leg == DDBF_ABSENT)
        return is_alone && finish_server_handshake(segment);
    if (total == DDBF_AMBIGUOUS || client_leg == DDBF_AMBIGUOUS)
        return true;
    /* Data this late means that we missed the real final ACK, and the client has been idle. */
    if (segment->length && (client_leg < 0 ? total : client_leg) > MAX_ACK_DELAY_US)
        return true;
    if (client_leg < 0) {
        send_anchor(segment, ANCHOR_CLIENT_HANDSHAKE, total);
        return true;
    }
    struct handshake_event event = {flow_event(segment), total < 0 ? 0 : MAX(total, 1),
                                    MAX(client_leg, 1)};
    event.header.kind = EVENT_HANDSHAKE;
    event.header.flags = SETTINGS.loss ? scales : 0;
    SEND(event);
    return true;
}
