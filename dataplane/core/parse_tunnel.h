/* From the payload of an IP packet, through a tunnel's header, to the frame or packet inside. */
#pragma once
#include "parse_ip.h"

enum {
    PORT_L2TP = 1701,
    PORT_GTP_U = 2152,
    PORT_VXLAN = 4789,
    PORT_VXLAN_GPE = 4790,
    PORT_GENEVE = 6081,
    PORT_VXLAN_LINUX = 8472,
    PORT_TZSP = 37008,
};
enum { ETHER_BRIDGING = 0x6558, ETHER_ERSPAN = 0x88be, ETHER_ERSPAN_3 = 0x22eb };
enum { GRE_CHECKSUM = 0x80, GRE_ROUTING = 0x40, GRE_KEY = 0x20, GRE_SEQUENCE = 0x10 };
enum { L2TP_CONTROL = 0x80, L2TP_LENGTH = 0x40, L2TP_SEQUENCE = 8, L2TP_OFFSET = 2 };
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

/* L2TP version 2 (RFC 2661) carries PPP. `l2tp` has 12 bytes. */
INLINE int skip_l2tp_2(const struct frame *frame, struct cursor *cursor, const uint8_t *l2tp,
                       struct tunnel *tunnel)
{
    uint32_t flags = l2tp[0];
    *tunnel = (struct tunnel){TUNNEL_L2TP, flags & L2TP_LENGTH ? be16(l2tp + 6) : be16(l2tp + 4)};
    cursor->offset += 6 + (flags & L2TP_LENGTH ? 2 : 0) + (flags & L2TP_SEQUENCE ? 4 : 0);
    if (flags & L2TP_OFFSET) {
        const uint8_t *padding = frame_at(frame, cursor->offset, 2);
        if (!padding)
            return missing_header(frame, cursor->offset, 2);
        cursor->offset += 2 + be16(padding);
    }
    return skip_ppp(frame, cursor);
}

/* L2TP version 3 (RFC 3931), from its session ID on. Only the two ends know whether a cookie and a
 * control word follow, so each place where the frame could start is tried.
 */
INLINE int skip_l2tp_3(const struct frame *frame, struct cursor *cursor, struct tunnel *tunnel)
{
    enum { LATEST_START = 16 };
    const uint8_t *l2tp = frame_at(frame, cursor->offset, LATEST_START + 15);
    if (!l2tp)
        return missing_header(frame, cursor->offset, LATEST_START + 15);
    for (int start = 4; start <= LATEST_START && raw32(l2tp); start += 4) {
        if (looks_like_ethernet(l2tp + start)) {
            *tunnel = (struct tunnel){TUNNEL_L2TP, be32(l2tp)};
            cursor->offset += start;
            cursor->type = STARTS_WITH_ETHERNET;
            return OUTCOME_TCP;
        }
    }
    return OUTCOME_NOT_TCP;
}

/* The port of a known tunnel, or 0. An L2TP client may use any port, and gets answers to that. */
INLINE uint32_t tunnel_port(uint32_t source, uint32_t port)
{
    bool is_known = port == PORT_VXLAN || port == PORT_VXLAN_LINUX || port == PORT_VXLAN_GPE ||
                    port == PORT_GENEVE || port == PORT_GTP_U || port == PORT_TZSP;
    return is_known ? port : source == PORT_L2TP || port == PORT_L2TP ? PORT_L2TP : 0;
}

/* Recognises a UDP tunnel by its port and by the fixed bits of its header. VXLAN is RFC 7348, and
 * GENEVE is RFC 8926.
 */
INLINE int skip_udp_tunnel(const struct frame *frame, struct peeker peeker, struct cursor *cursor,
                           struct tunnel *tunnel)
{
    const uint8_t *udp = frame_at(frame, cursor->offset, 8 + 12);
    uint32_t ports = udp ? be32(udp) : peek(peeker, cursor->offset) >> 32;
    uint32_t port = tunnel_port(ports >> 16, ports & 0xffff);
    if (!port)
        return OUTCOME_NOT_TCP;
    if (!udp)
        return missing_header(frame, cursor->offset, 8 + 12);
    const uint8_t *header = udp + 8;
    uint32_t first = header[0], vni = be32(header + 4) >> 8;
    cursor->offset += 8;
    if (port == PORT_L2TP && !(first & L2TP_CONTROL) && header[1] == 2)
        return skip_l2tp_2(frame, cursor, header, tunnel);
    if (port == PORT_L2TP && !(first & L2TP_CONTROL) && header[1] == 3) {
        cursor->offset += 4;
        return skip_l2tp_3(frame, cursor, tunnel);
    }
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
INLINE int enter_tunnel(const struct frame *frame, struct peeker peeker, struct cursor *cursor,
                        struct segment *segment)
{
    struct tunnel tunnel = {0};
    int outcome = OUTCOME_TCP;
    if (segment->protocol == PROTOCOL_UDP) {
        outcome = skip_udp_tunnel(frame, peeker, cursor, &tunnel);
    } else if (segment->protocol == PROTOCOL_L2TP) {
        outcome = skip_l2tp_3(frame, cursor, &tunnel);
    } else if (segment->protocol == PROTOCOL_ETHERNET) {
        tunnel = (struct tunnel){TUNNEL_PSEUDOWIRE, cursor->label};
        cursor->type = STARTS_WITH_ETHERNET;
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
