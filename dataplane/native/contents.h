/* What a packet that was not timed holds, so that the advice about it can fit. */
#pragma once
#include "../core/parse_tunnel.h"
#include "native.h"

INLINE int content_of_port(uint32_t port)
{
    switch (port) {
    case 53:
    case 5353:
    case 5355:
        return CONTENT_DNS;
    case 500: /* IKE, OpenVPN, IPsec through NAT, Tailscale and WireGuard */
    case 1194:
    case 4500:
    case 41641:
    case 51820:
        return CONTENT_VPN;
    }
    return 0;
}

/* An IP protocol or an enum content. */
INLINE int content_of(const struct segment *segment)
{
    const uint16_t *port = segment->key.port;
    if (segment->protocol != PROTOCOL_UDP)
        return segment->protocol;
    if (tunnel_port(port[0], port[1]) || tunnel_port(port[1], port[0]))
        return CONTENT_UDP_TUNNEL;
    int known = MAX(content_of_port(port[0]), content_of_port(port[1]));
    if (known)
        return known;
    bool is_like_quic = (segment->flags & (QUIC_PLAIN | QUIC_ITS_PORT)) == QUIC_PLAIN;
    return is_like_quic ? CONTENT_LIKE_QUIC : PROTOCOL_UDP;
}
