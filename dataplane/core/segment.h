/* Arithmetic on segments' numbers and times. */
#pragma once
#include "common.h"

enum {
    PROTOCOL_HOP_BY_HOP = 0,
    PROTOCOL_ICMP = 1,
    PROTOCOL_IPV4 = 4,
    PROTOCOL_TCP = 6,
    PROTOCOL_UDP = 17,
    PROTOCOL_IPV6 = 41,
    PROTOCOL_ROUTING = 43,
    PROTOCOL_FRAGMENT = 44,
    PROTOCOL_GRE = 47,
    PROTOCOL_AUTHENTICATION = 51,
    PROTOCOL_ICMPV6 = 58,
    PROTOCOL_DESTINATION = 60,
    PROTOCOL_L2TP = 115,
    PROTOCOL_ETHERNET = 143,
};

INLINE bool before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

INLINE bool is_within(uint32_t a, uint32_t b, uint32_t distance)
{
    return a - b + distance <= 2 * distance;
}

/* The acknowledgement number that this segment asks for. */
INLINE uint32_t end_seq(const struct segment *segment)
{
    return segment->seq + segment->length + (segment->flags & TCP_FIN);
}

/* Never negative, though another CPU may have read its clock after us. */
INLINE uint64_t elapsed_us(uint64_t now_us, uint64_t then_us)
{
    return now_us > then_us ? now_us - then_us : 0;
}
