/* What QUIC leaves unencrypted (RFC 8999, 9000, 9369), and ICMP's echo messages. */
#pragma once
#include "parse_ip.h"

enum { UDP_BYTES = 8, ICMP_BYTES = 8 };
enum { ICMP_REPLY = 0, ICMP_REQUEST = 8, ICMPV6_REQUEST = 128, ICMPV6_REPLY = 129 };
enum { QUIC_VERSION_1 = 1, QUIC_VERSION_2 = 0x6b3343cf, QUIC_VERSION_2_DRAFT = 0x709a50c4 };
enum { LONG_HEADER_BIT = 0x80, FIXED_BIT = 0x40 };
enum { LONGEST_CID = 20, SHORTEST_DATAGRAM = 21, LONGEST_FIELD = 16383 };
enum { OPENVPN_DATA = 9 }; /* the five high bits of its first byte */

INLINE bool is_quic_port(uint32_t port)
{
    for (int range = 0; range < QUIC_PORT_RANGES && SETTINGS.quic_first_port[range]; range++)
        if (port >= SETTINGS.quic_first_port[range] && port <= SETTINGS.quic_last_port[range])
            return true;
    return false;
}

/* Hashes a connection ID. `word` holds its length byte and up to seven of its bytes. */
INLINE uint32_t hash_of_cid(uint64_t word)
{
    uint64_t length = word >> 56;
    return (word >> 8 * (7 - MIN(length, 7))) * 0x9e3779b97f4a7c15 >> 48;
}

/* Skips a length, which is a variable-length integer (RFC 9000, section 16), and the field of that
 * length. Returns the offset after the field.
 */
INLINE uint32_t skip_field(struct peeker peeker, uint32_t offset)
{
    uint64_t word = peek(peeker, offset), bytes = 1 << (word >> 62);
    uint64_t value = word << 2 >> (66 - 8 * bytes);
    return offset + bytes + MIN(value, LONGEST_FIELD);
}

/* The versions that IANA and the QUIC working group list, and that have version 1's layout. */
INLINE bool is_known_version(uint32_t version)
{
    return version == QUIC_VERSION_1 || version == QUIC_VERSION_2 ||
           version >> 8 == 0xff0000 /* the IETF's drafts */ ||
           version >> 8 == 0xfaceb0 /* Meta's mvfst */ || version >> 4 == 0xabcd000 /* MsQuic */;
}

/* The datagram_flag of a packet that starts with this word, or 0 if it is not a long header. Other
 * protocols would often pass for an unknown version, so one is believed only on a QUIC port.
 */
INLINE uint32_t long_packet_type(uint64_t start, bool is_its_port)
{
    uint32_t version = start >> 24, type = start >> 60 & 3;
    if (!(start >> 56 & LONG_HEADER_BIT) || (start >> 16 & 255) > LONGEST_CID ||
        !(is_known_version(version) || (is_its_port && version && start >> 56 & FIXED_BIT)))
        return 0;
    type = (type - (version == QUIC_VERSION_2 || version == QUIC_VERSION_2_DRAFT)) & 3;
    return type == 0   ? QUIC_INITIAL
           : type == 1 ? QUIC_EARLY_DATA
           : type == 2 ? QUIC_HANDSHAKE
                       : QUIC_RETRY;
}

/* Returns an offset near the start of the packet's encrypted bytes. */
INLINE uint32_t parse_long_header(struct peeker peeker, uint32_t offset, struct segment *segment)
{
    uint64_t destination = peek(peeker, offset + 5);
    uint32_t at = offset + 6 + (destination >> 56);
    uint64_t source = peek(peeker, at);
    at += 1 + (source >> 56);
    segment->ack = hash_of_cid(destination);
    segment->tsval = hash_of_cid(source);
    if (segment->flags & QUIC_INITIAL) {
        at = skip_field(peeker, at); /* the token */
        uint32_t next = skip_field(peeker, at);
        if (next + SHORTEST_DATAGRAM <= offset + segment->length)
            segment->flags |= long_packet_type(peek(peeker, next), true) & QUIC_HANDSHAKE;
    }
    return at + 4;
}

/* Whether a short header has QUIC's fixed bit and does not look like a TURN channel (RFC 8656) or
 * OpenVPN. Both of those also use port 443 and set the same bit.
 */
INLINE bool is_plain_short_header(uint64_t start, uint32_t length)
{
    uint32_t turn_padding = length - 4 - (start >> 32 & 0xffff);
    return start >> 56 & FIXED_BIT && start >> 59 != OPENVPN_DATA && turn_padding > 3;
}

INLINE int parse_quic(struct peeker peeker, uint32_t offset, struct segment *segment)
{
    uint64_t start = segment->length >= SHORTEST_DATAGRAM ? peek(peeker, offset) : 0;
    if (!start)
        return OUTCOME_NOT_TCP;
    uint32_t encrypted = offset + MIN(1 + LONGEST_CID, segment->length - 8);
    segment->window = start >> 56;
    bool is_its_port = is_quic_port(segment->key.port[0]) || is_quic_port(segment->key.port[1]);
    if (!(segment->window & LONG_HEADER_BIT)) {
        segment->flags = QUIC_SHORT | is_plain_short_header(start, segment->length) * QUIC_PLAIN;
    } else if ((segment->flags = long_packet_type(start, is_its_port))) {
        segment->tsecr = start >> 24;
        encrypted = parse_long_header(peeker, offset, segment);
    }
    segment->flags |= is_its_port * QUIC_ITS_PORT;
    /* Encrypted bytes identify a datagram, for finding copies. A packet generator, or a capture
     * that hides payloads, repeats one byte instead, which identifies nothing.
     */
    uint32_t bytes = peek(peeker, encrypted);
    segment->seq = bytes == (bytes & 255) * 0x01010101 ? 0 : bytes;
    return segment->flags ? OUTCOME_QUIC : OUTCOME_NOT_TCP;
}

INLINE int parse_ping(uint64_t header, struct segment *segment)
{
    uint32_t type = header >> 56, code = header >> 48 & 255;
    bool is_ipv4 = segment->protocol == PROTOCOL_ICMP;
    bool is_request = type == (is_ipv4 ? ICMP_REQUEST : ICMPV6_REQUEST);
    if (!header || code || !(is_request || type == (is_ipv4 ? ICMP_REPLY : ICMPV6_REPLY)))
        return OUTCOME_NOT_TCP;
    segment->flags = is_request ? PING_REQUEST : PING_REPLY;
    segment->key.port[0] = segment->key.port[1] = header >> 16;
    segment->seq = header & 0xffff;
    return OUTCOME_ICMP;
}

INLINE int parse_datagram(const struct frame *frame, struct peeker peeker,
                          const struct cursor *cursor, struct segment *segment)
{
    bool is_udp = segment->protocol == PROTOCOL_UDP;
    if (!is_udp && segment->protocol != PROTOCOL_ICMP && segment->protocol != PROTOCOL_ICMPV6)
        return OUTCOME_NOT_TCP;
    uint32_t offset = cursor->offset, payload = offset + (is_udp ? UDP_BYTES : ICMP_BYTES);
    uint32_t end =
        cursor->payload_end ? MIN(segment->length, cursor->payload_end) : segment->length;
    if (end < payload || (end > frame->length && !is_sliced(frame, cursor->ip_offset)))
        return OUTCOME_NOT_TCP;
    segment->length = end - payload;
    if (!(SETTINGS.protocols & 1 << (is_udp ? PROTO_QUIC : PROTO_ICMP)))
        return OUTCOME_NOT_TCP;
    uint64_t header = peek(peeker, offset);
    if (!is_udp)
        return parse_ping(header, segment);
    segment->key.port[0] = header >> 48;
    segment->key.port[1] = header >> 32;
    return parse_quic(peeker, payload, segment);
}
