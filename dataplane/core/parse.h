/* The whole parser. */
#pragma once
#include "parse_datagram.h"
#include "parse_tcp.h"
#include "parse_tunnel.h"

enum { MAX_TUNNELS = 2 };

INLINE int parse_link_and_ip(const struct frame *frame, struct cursor *cursor,
                             struct segment *segment)
{
    int outcome = parse_link(frame, cursor, segment);
    return outcome == OUTCOME_TCP ? parse_ip(frame, cursor, segment) : outcome;
}

/* Parses an IP payload that is not TCP. For a tunnel, it parses up to the end of the inner IP
 * header and returns OUTCOME_TCP, which here means "go on", whatever the inner protocol is.
 */
INLINE int open_payload(const struct frame *frame, struct peeker peeker, struct cursor *cursor,
                        struct segment *segment)
{
    struct cursor payload = *cursor;
    int outcome = SETTINGS.tunnels ? enter_tunnel(frame, peeker, cursor, segment) : OUTCOME_NOT_TCP;
    if (outcome == OUTCOME_NOT_TCP)
        return parse_datagram(frame, peeker, &payload, segment);
    return outcome == OUTCOME_TCP ? parse_link_and_ip(frame, cursor, segment) : outcome;
}

/* Calls open_payload() on the packet that `context` stands for. In the kernel the opener is a
 * separate BPF function, or the verifier would have to follow every combination of headers.
 */
typedef int (*payload_opener)(void *context, struct cursor *cursor, struct segment *segment);

/* Fills in a zeroed segment, except for its time, and returns an enum outcome. At this stage
 * OUTCOME_QUIC only means that the datagram may be QUIC.
 */
INLINE int parse(const struct frame *frame, struct cursor cursor, struct segment *segment,
                 payload_opener opener, void *context)
{
    int outcome = parse_link_and_ip(frame, &cursor, segment);
    for (int tunnels = 0; outcome == OUTCOME_TCP && segment->protocol != PROTOCOL_TCP; tunnels++) {
        struct cursor inside = cursor; /* a copy, so that `cursor` can stay in registers */
        outcome = opener(context, &inside, segment);
        if (outcome >= OUTCOME_QUIC)
            return outcome;
        cursor = inside;
        if (tunnels == MAX_TUNNELS)
            return outcome == OUTCOME_TCP ? OUTCOME_TOO_DEEP : OUTCOME_NOT_TCP;
    }
    /* What only looked like a tunnel may be any other traffic. */
    if (outcome == OUTCOME_MALFORMED && segment->is_ip && segment->protocol &&
        segment->protocol != PROTOCOL_TCP)
        return OUTCOME_NOT_TCP;
    if (outcome != OUTCOME_TCP)
        return outcome;
    if (!(SETTINGS.protocols & 1 << PROTO_TCP))
        return OUTCOME_LEFT_OUT;
    if (cursor.payload_end)
        segment->length = MIN(segment->length, cursor.payload_end);
    if (segment->length > frame->length && !is_sliced(frame, cursor.ip_offset))
        return OUTCOME_MALFORMED;
    return parse_tcp(frame, cursor.offset, segment);
}
