/* Handshake RTT. A SYN or SYN-ACK only stores its time in a Bloom filter, keyed by the sequence
 * number that will follow it. The final ACK looks up both times. A handshake that never completes
 * therefore takes no connection slot and gives no sample.
 */
#pragma once
#include "anchors.h"
#include "ddbf.h"
#include "windows.h"

enum { SALT_ODDITIES, SALT_SYN, SALT_SYN_ACK };
enum { FAST_OPEN_US = 500 };

/* Longer than any delayed ACK (RFC 9293, 3.8.6.3). */
enum { MAX_ACK_DELAY_US = 500000 };

enum oddity {
    /* A SYN proxy answers in the server's place, and offers no window until it has reached it. */
    ODDITY_PROXY = 1,
    ODDITY_NO_SCALE = 2, /* a window scale may be among the options that were cut off */
};

/* Few handshakes have an oddity. Those get one more entry, which holds their oddities in place of a
 * window scale.
 */
STAGE int remember_oddities(const struct segment *segment)
{
    if (!segment)
        return 0;
    bool is_answer = segment->flags & TCP_ACK;
    uint32_t oddities =
        (is_answer && !segment->window ? ODDITY_PROXY : 0) |
        (segment->options & HAS_CUT_OPTIONS && !segment->window_scale ? ODDITY_NO_SCALE : 0);
    if (!oddities)
        return 0;
    uint64_t key = sequence_hash(segment, (segment->side & 1) ^ is_answer,
                                 is_answer ? segment->ack : segment->seq + 1, SALT_ODDITIES);
    uint32_t now_us = segment->now_us;
    return ddbf_insert(key, now_us, oddities | ddbf_find(key, now_us).window_scale);
}

INLINE void remember_syn(const struct segment *segment)
{
    remember_oddities(segment);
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

/* Returns both hosts' scales, as a handshake_event has them. Scaling is off unless both ask. */
INLINE uint32_t agreed_scales(union ddbf_cell syn, union ddbf_cell syn_ack)
{
    if (!syn.word || !syn_ack.word)
        return 0;
    return syn.window_scale && syn_ack.window_scale ? syn.window_scale | syn_ack.window_scale << 4
                                                    : 1 | 1 << 4;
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
    uint32_t oddities =
        ddbf_find(sequence_hash(segment, side, segment->seq, SALT_ODDITIES), now_us).window_scale;
    if (oddities & ODDITY_NO_SCALE)
        COUNT(cut_handshakes, 1);
    else if (SETTINGS.loss || SETTINGS.aqm)
        scales = agreed_scales(ddbf_find(syn, now_us), ddbf_find(syn_ack, now_us));
    int total = ddbf_take(syn, now_us), client_leg = ddbf_take(syn_ack, now_us);
    if (SETTINGS.aqm && scales)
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
    bool reached_server = total >= 0 && !(oddities & ODDITY_PROXY);
    struct handshake_event event = {flow_event(segment), reached_server ? MAX(total, 1) : 0,
                                    MAX(client_leg, 1)};
    event.header.kind = EVENT_HANDSHAKE;
    event.header.flags = SETTINGS.loss ? scales : 0;
    SEND(event);
    return true;
}
