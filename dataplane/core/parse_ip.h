/* IPv4 with options and IPv6 with extension headers, up to what they carry. */
#pragma once
#include "parse_link.h"

enum { MAX_EXTENSION_HEADERS = 6, SMALLEST_SLICE = 54 };

INLINE void note_ip_header(struct segment *segment, struct cursor *cursor, uint8_t ecn)
{
    cursor->ip_offset = cursor->offset;
    if (segment->is_ip) {
        segment->options |= ecn == ECN_CE ? HAS_INNER_CE : 0;
        return;
    }
    segment->is_ip = true;
    segment->ip_offset = cursor->offset;
    segment->ecn = ecn;
}

/* The addresses land in segment->key as source, destination; identify() sorts them.
 * segment->length holds the IP packet's end until parse_tcp(). Offloads leave 0 in the length
 * field of a super-packet.
 */
INLINE int parse_ipv4(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    const uint8_t *ip = frame_at(frame, cursor->offset, 20);
    if (!ip)
        return missing_header(frame, cursor->offset, 20);
    uint64_t header_length = (ip[0] & 15) * 4;
    if (ip[0] >> 4 != 4 || header_length < 20)
        return OUTCOME_MALFORMED;
    note_ip_header(segment, cursor, ip[1] & 3);
    segment->protocol = ip[9];
    /* A tunnel's first fragment has all the headers that we need. */
    if (be16(ip + 6) & (segment->protocol == PROTOCOL_TCP ? 0x3fff : 0x1fff))
        return segment->protocol == PROTOCOL_TCP ? OUTCOME_FRAGMENT : OUTCOME_NOT_TCP;

    segment->ip_id = be16(ip + 4);
    segment->ttl = ip[8];
    for (int side = 0; side < 2; side++)
        segment->key.address[side][0] = segment->key.address[side][1] = 0;
    segment->key.address[0][2] = segment->key.address[1][2] = BIG_ENDIAN32(0xffff);
    segment->key.address[0][3] = raw32(ip + 12);
    segment->key.address[1][3] = raw32(ip + 16);
    uint32_t total = be16(ip + 2);
    segment->length = total ? cursor->offset + total : frame->length;
    cursor->offset += header_length;
    return OUTCOME_TCP;
}

INLINE int skip_extension_headers(const struct frame *frame, struct cursor *cursor,
                                  struct segment *segment, uint32_t next)
{
    NO_UNROLL
    for (int headers = 0; headers <= MAX_EXTENSION_HEADERS; headers++) {
        segment->protocol = next;
        if (next != PROTOCOL_HOP_BY_HOP && next != PROTOCOL_ROUTING && next != PROTOCOL_FRAGMENT &&
            next != PROTOCOL_AUTHENTICATION && next != PROTOCOL_DESTINATION)
            return OUTCOME_TCP;
        const uint8_t *header = frame_at(frame, cursor->offset, 8);
        if (!header)
            return missing_header(frame, cursor->offset, 8);
        if (next == PROTOCOL_FRAGMENT && be16(header + 2) & 0xfff9)
            return OUTCOME_FRAGMENT;
        if (next == PROTOCOL_AUTHENTICATION)
            segment->options |= HAS_FIXED_WINDOW;
        cursor->offset += 8 + header[1] * (next == PROTOCOL_AUTHENTICATION ? 4 : 8);
        next = header[0];
    }
    return OUTCOME_TOO_DEEP;
}

INLINE int parse_ipv6(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    const uint8_t *ip = frame_at(frame, cursor->offset, 40);
    if (!ip)
        return missing_header(frame, cursor->offset, 40);
    if (ip[0] >> 4 != 6)
        return OUTCOME_MALFORMED;

    for (int word = 0; word < 4; word++) {
        segment->key.address[0][word] = raw32(ip + 8 + 4 * word);
        segment->key.address[1][word] = raw32(ip + 24 + 4 * word);
    }
    note_ip_header(segment, cursor, ip[1] >> 4 & 3);
    segment->ip_id = 0;
    segment->ttl = ip[7];
    uint32_t payload = be16(ip + 4);
    cursor->offset += 40;
    segment->length = payload ? cursor->offset + payload : frame->length;
    return skip_extension_headers(frame, cursor, segment, ip[6]);
}

INLINE int parse_ip(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    if (cursor->type == STARTS_WITH_IP) {
        const uint8_t *ip = frame_at(frame, cursor->offset, 1);
        if (!ip)
            return missing_header(frame, cursor->offset, 1);
        cursor->type = *ip >> 4 == 4 ? ETHER_IPV4 : *ip >> 4 == 6 ? ETHER_IPV6 : 0;
    }
    if (cursor->type == ETHER_IPV4)
        return parse_ipv4(frame, cursor, segment);
    if (cursor->type == ETHER_IPV6)
        return parse_ipv6(frame, cursor, segment);
    if (cursor->type != STARTS_WITH_ETHERNET)
        return OUTCOME_NOT_TCP;
    segment->protocol = PROTOCOL_ETHERNET; /* a pseudowire, which is opened like any tunnel */
    return OUTCOME_TCP;
}

/* Whether a frame that is shorter than its IP length was cut short by a mirror port. The IP length
 * could also be corrupt, and the IPv4 header checksum tells the two cases apart.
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
