/* Observation points: where a packet was seen, as one number. */
#pragma once
#include "common.h"

enum { SCOPE_MASK = (1 << POINT_INTERFACE_SHIFT) - (1 << POINT_SCOPE_SHIFT) };

INLINE uint32_t point_of_interface(uint32_t index)
{
    return (index + (index >> (32 - POINT_INTERFACE_SHIFT)) * POINT_FOLD) << POINT_INTERFACE_SHIFT;
}

/* Mixes a VLAN or tunnel that the packet is in (a scope) into its point. The scopes share 12 bits,
 * so two of them collide with a chance of 1 in 4,096.
 */
INLINE uint32_t point_within(uint32_t point, uint32_t scope)
{
    scope += (scope >> 12) * 0x9e3779b9 >> 20;
    uint32_t sum = (point & SCOPE_MASK) * 37 + (scope << POINT_SCOPE_SHIFT);
    return (point & ~SCOPE_MASK) | (sum & SCOPE_MASK);
}
