/* The whole parser. */
#pragma once
#include "parse_tcp.h"
#include "parse_tunnel.h"

enum { MAX_TUNNELS = 2, SMALLEST_SLICE = 54 };

/* A mirror may cut frames short and leave no trace but the IP length, which could as well be
 * damaged. The IPv4 checksum tells which.
 */
INLINE bool is_sliced(const struct frame *frame, uint32_t ip_offset)
{
    const uint8_t *ip = frame_at(frame, ip_offset, 20);
    if (!ip || frame->length < SMALLEST_SLICE)
        return false;
    uint64_t sum = 0;
    for (int at = 0; at < 20; at += 4)
        sum += raw32(ip + at);
    return ip[0] >> 4 == 6 || sum % 0xffff == 0;
}

INLINE int parse_link_and_ip(const struct frame *frame, struct cursor *cursor,
                             struct segment *segment)
{
    int outcome = parse_link(frame, cursor, segment);
    return outcome == OUTCOME_TCP ? parse_ip(frame, cursor, segment) : outcome;
}

/* From one IP packet's payload to that of the packet inside it. */
INLINE int open_tunnel(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    int outcome = enter_tunnel(frame, cursor, segment);
    return outcome == OUTCOME_TCP ? parse_link_and_ip(frame, cursor, segment) : outcome;
}

/* Calls open_tunnel() on the packet that `context` stands for. In the kernel that is a function of
 * its own, or the verifier would follow every combination of headers.
 */
typedef int (*tunnel_opener)(void *context, struct cursor *cursor, struct segment *segment);

/* Fills a zeroed segment, but for its time, and returns an enum outcome. */
INLINE int parse(const struct frame *frame, struct cursor cursor, struct segment *segment,
                 tunnel_opener opener, void *context)
{
    int outcome = parse_link_and_ip(frame, &cursor, segment);
    for (int tunnels = 0; outcome == OUTCOME_TCP && segment->protocol != PROTOCOL_TCP; tunnels++) {
        struct cursor inside = cursor; /* so that the usual packet's stays in registers */
        outcome = SETTINGS.tunnels ? opener(context, &inside, segment) : OUTCOME_NOT_TCP;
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
    if (cursor.payload_end)
        segment->length = MIN(segment->length, cursor.payload_end);
    if (segment->length > frame->length && !is_sliced(frame, cursor.ip_offset))
        return OUTCOME_MALFORMED;
    return parse_tcp(frame, cursor.offset, segment);
}
