/* From the payload of an IP packet, through a tunnel's header, to the frame or packet inside. */
#pragma once
#include "parse_ip.h"

enum {
    PORT_GTP_U = 2152,
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_GENEVE = 6081,
    PORT_VXLAN_LINUX = 8472,
    PORT_TZSP = 37008,
};
enum { ETHER_BRIDGING = 0x6558, ETHER_ERSPAN = 0x88be, ETHER_ERSPAN_3 = 0x22eb };
enum { GRE_CHECKSUM = 0x80, GRE_ROUTING = 0x40, GRE_KEY = 0x20, GRE_SEQUENCE = 0x10 };
enum { MAX_GTP_EXTENSIONS = 3, MAX_TZSP_TAGS = 10 };

/* Its kind is 0 until it has been recognised. */
struct tunnel {
    uint32_t kind, id;
};

INLINE uint32_t first_header_of(uint32_t ether_type)
{
    if (ether_type == ETHER_BRIDGING)
        return STARTS_WITH_ETHERNET;
    return ether_type > LARGEST_ETHER_LENGTH ? ether_type : 0;
}

/* GRE is RFC 2890, and ERSPAN is draft-foschiano-erspan. ERSPAN type I has no header. */
INLINE int skip_gre(const struct frame *frame, struct cursor *cursor, struct tunnel *tunnel)
{
    const uint8_t *gre = frame_at(frame, cursor->offset, 28);
    if (!gre)
        return missing_header(frame, cursor->offset, 28);
    uint32_t flags = gre[0], type = be16(gre + 2);
    if (flags & GRE_ROUTING || gre[1] & 7) /* another version, as PPTP has */
        return OUTCOME_NOT_TCP;
    uint32_t key = flags & GRE_CHECKSUM ? be32(gre + 8) : be32(gre + 4);
    *tunnel = (struct tunnel){TUNNEL_GRE, flags & GRE_KEY ? key : 0};
    cursor->offset += 4 + (flags >> 5 & 4) + (flags >> 3 & 4) + (flags >> 2 & 4);
    cursor->type = first_header_of(type);
    if (type != ETHER_ERSPAN && type != ETHER_ERSPAN_3)
        return OUTCOME_TCP;

    const uint8_t *erspan = frame_at(frame, cursor->offset, 12);
    if (!erspan)
        return missing_header(frame, cursor->offset, 12);
    tunnel->kind = TUNNEL_ERSPAN;
    cursor->type = STARTS_WITH_ETHERNET;
    if (type == ETHER_ERSPAN && !(flags & GRE_SEQUENCE))
        return OUTCOME_TCP;
    tunnel->id = be16(erspan + 2) & 0x3ff;
    cursor->offset += type == ETHER_ERSPAN ? 8 : 12 + (erspan[11] & 1) * 8;
    if (type == ETHER_ERSPAN_3 && (erspan[10] >> 2 & 31) == 2)
        cursor->type = STARTS_WITH_IP;
    return OUTCOME_TCP;
}

/* 3GPP TS 29.281. `gtp` has 12 bytes. */
INLINE int skip_gtp_u(const struct frame *frame, struct cursor *cursor, const uint8_t *gtp)
{
    uint32_t next = gtp[0] & 4 ? gtp[11] : 0;
    cursor->offset += gtp[0] & 7 ? 12 : 8;
    cursor->type = STARTS_WITH_IP;
    NO_UNROLL
    for (int extensions = 0; extensions < MAX_GTP_EXTENSIONS && next; extensions++) {
        const uint8_t *words = frame_at(frame, cursor->offset, 1);
        if (!words)
            return missing_header(frame, cursor->offset, 1);
        cursor->offset += 4 * *words;
        const uint8_t *last = frame_at(frame, cursor->offset - 1, 1);
        if (!last)
            return missing_header(frame, cursor->offset - 1, 1);
        next = *last;
    }
    return next ? OUTCOME_TOO_DEEP : OUTCOME_TCP;
}

/* TZSP's four-byte header is followed by tags. Tag 0 is padding, tag 1 ends the list, and all other
 * tags have a length.
 */
INLINE int skip_tzsp(const struct frame *frame, struct cursor *cursor)
{
    cursor->offset += 4;
    cursor->type = STARTS_WITH_ETHERNET;
    NO_UNROLL
    for (int tags = 0; tags < MAX_TZSP_TAGS; tags++) {
        const uint8_t *tag = frame_at(frame, cursor->offset, 2);
        if (!tag)
            return missing_header(frame, cursor->offset, 2);
        cursor->offset += tag[0] > 1 ? 2 + tag[1] : 1;
        if (tag[0] == 1)
            return OUTCOME_TCP;
    }
    return OUTCOME_TOO_DEEP;
}

/* Recognises a UDP tunnel by its port and by the fixed bits of its header. VXLAN is RFC 7348, and
 * GENEVE is RFC 8926.
 */
INLINE int skip_udp_tunnel(const struct frame *frame, struct cursor *cursor, struct tunnel *tunnel)
{
    const uint8_t *udp = frame_at(frame, cursor->offset, 8 + 12);
    if (!udp)
        return OUTCOME_NOT_TCP;
    const uint8_t *header = udp + 8;
    uint32_t port = be16(udp + 2), first = header[0], vni = be32(header + 4) >> 8;
    cursor->offset += 8;
    if ((port == PORT_VXLAN || port == PORT_VXLAN_LINUX || port == PORT_VXLAN_GPE) && first & 8) {
        *tunnel = (struct tunnel){TUNNEL_VXLAN, vni};
        bool holds_ip = port == PORT_VXLAN_GPE && first & 4 && header[3] < 3;
        cursor->type = holds_ip ? STARTS_WITH_IP : STARTS_WITH_ETHERNET;
        cursor->offset += 8;
        return OUTCOME_TCP;
    }
    if (port == PORT_GENEVE && first >> 6 == 0) {
        *tunnel = (struct tunnel){TUNNEL_GENEVE, vni};
        cursor->type = first_header_of(be16(header + 2));
        cursor->offset += 8 + 4 * first;
        return OUTCOME_TCP;
    }
    if (port == PORT_GTP_U && first >> 4 == 3 && header[1] == 255) {
        *tunnel = (struct tunnel){TUNNEL_GTP_U, be32(header + 4)};
        return skip_gtp_u(frame, cursor, header);
    }
    if (port == PORT_TZSP && first == 1 && header[1] < 2 && be16(header + 2) == 1) {
        tunnel->kind = TUNNEL_TZSP;
        return skip_tzsp(frame, cursor);
    }
    return OUTCOME_NOT_TCP;
}

/* The segment holds the outer IP header's fields. */
INLINE int enter_tunnel(const struct frame *frame, struct cursor *cursor, struct segment *segment)
{
    struct tunnel tunnel = {0};
    int outcome = OUTCOME_TCP;
    if (segment->protocol == PROTOCOL_UDP) {
        outcome = skip_udp_tunnel(frame, cursor, &tunnel);
    } else if (segment->protocol == PROTOCOL_GRE) {
        outcome = skip_gre(frame, cursor, &tunnel);
    } else if (segment->protocol == PROTOCOL_IPV4 || segment->protocol == PROTOCOL_IPV6) {
        bool is_6in4 = segment->protocol == PROTOCOL_IPV6 && cursor->type == ETHER_IPV4;
        tunnel.kind = is_6in4 ? TUNNEL_6IN4 : TUNNEL_IPIP;
        cursor->type = STARTS_WITH_IP;
    } else {
        return OUTCOME_NOT_TCP;
    }
    if (!tunnel.kind)
        return outcome;
    struct wrapping *wrapping = &segment->wrapping;
    *(wrapping->outer_tunnel ? &wrapping->inner_tunnel : &wrapping->outer_tunnel) = tunnel.kind;
    wrapping->tunnel_id = tunnel.id;
    uint32_t ends = segment->key.address[0][3] + segment->key.address[1][3];
    segment->point = point_within(point_within(segment->point, ends), tunnel.id + tunnel.kind);
    return outcome;
}
