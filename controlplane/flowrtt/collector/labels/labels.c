#include <endian.h>
#include <string.h>

#include "labels.h"

static uint32_t look_up(const struct prefix_table *table, const uint32_t address[4])
{
    if (!table->count)
        return 0;
    uint64_t halves[2];
    memcpy(halves, address, sizeof(halves));
    unsigned __int128 wanted = (unsigned __int128)be64toh(halves[0]) << 64 | be64toh(halves[1]);
    const struct address_range *found = table->ranges;
    for (size_t left = table->count; left > 1; left -= left / 2) {
        const struct address_range *middle = found + left / 2;
        found = ((unsigned __int128)middle->high << 64 | middle->low) <= wanted ? middle : found;
    }
    return found->value;
}

uint8_t find_local_end(const struct collector *collector, const struct connection *connection,
                       int side)
{
    bool src = look_up(&collector->local, connection->key.address[side]),
         dst = look_up(&collector->local, connection->key.address[!side]);
    uint16_t own = connection->flow[side].flags, peer = connection->flow[!side].flags;
    if ((own ^ peer) & FLOW_FROM_WAN && (collector->assumes_local || src == dst))
        return own & FLOW_FROM_WAN ? DST_IS_LOCAL : SRC_IS_LOCAL;
    if (src != dst)
        return (src ? SRC_IS_LOCAL : DST_IS_LOCAL) | collector->assumes_local * ASSUMED_BY_ADDRESS;
    if (!collector->assumes_local)
        return 0;
    if (own & FLOW_NEARBY && peer & FLOW_DISTANT)
        return SRC_IS_LOCAL | ASSUMED_BY_HOPS;
    return own & FLOW_DISTANT && peer & FLOW_NEARBY ? DST_IS_LOCAL | ASSUMED_BY_HOPS : 0;
}

uint8_t label_flow(struct collector *collector, const struct connection *connection, int side,
                   struct groups *groups)
{
    uint8_t sides = find_local_end(collector, connection, side);
    collector->assumptions |= sides;
    /* The local end's group comes first. If neither end is known to be local, side 0 comes first,
     * so that both directions of the connection get the same order.
     */
    int first_side = sides & LOCAL_END ? side ^ !(sides & SRC_IS_LOCAL) : 0;
    uint32_t first = look_up(&collector->groups, connection->key.address[first_side]),
             second = look_up(&collector->groups, connection->key.address[!first_side]);
    *groups = first ? (struct groups){first / 2, first == second ? 0 : second / 2}
                    : (struct groups){second / 2, 0};
    return sides | ((first | second) & 1 ? LEFT_OUT_OF_TOTALS : 0);
}
