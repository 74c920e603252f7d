#include <endian.h>
#include <string.h>

#include "address_hash.h"
#include "labels.h"

static uint32_t look_up(const struct prefix_table *table, const uint32_t address[4])
{
    if (!table->count)
        return 0;
    uint64_t halves[2];
    memcpy(halves, address, sizeof(halves));
    uint64_t high = be64toh(halves[0]), low = be64toh(halves[1]);
    const struct address_range *found = table->ranges;
    for (size_t left = table->count; left > 1; left -= left / 2) {
        const struct address_range *middle = found + left / 2;
        /* The operators are bitwise so that there is no branch to mispredict. */
        bool has_begun = (middle->high < high) | ((middle->high == high) & (middle->low <= low));
        found = has_begun ? middle : found;
    }
    return found->value;
}

bool has_local_address(const struct collector *collector, const struct connection_key *key)
{
    return look_up(&collector->local, key->address[0]) ||
           look_up(&collector->local, key->address[1]);
}

/* A host is local if it is nearby and its peer is distant. It is then remembered, because its other
 * peers may be too near to tell, like a cache in the provider's network.
 */
static bool is_local_by_hops(const struct collector *collector, const struct connection *connection,
                             int side)
{
    uint64_t hash = hash_of_address(connection->key.address[side]);
    uint32_t *kept = &collector->sightings->local_hosts[(hash >> 48) % LOCAL_HOSTS];
    uint32_t tag = hash >> 16 | 1, own = connection->flow[side].flags;
    if (own & FLOW_NEARBY && connection->flow[!side].flags & FLOW_DISTANT)
        *kept = tag;
    return *kept == tag && !(own & FLOW_DISTANT);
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
    src = is_local_by_hops(collector, connection, side);
    dst = is_local_by_hops(collector, connection, !side);
    return src == dst ? 0 : (src ? SRC_IS_LOCAL : DST_IS_LOCAL) | ASSUMED_BY_HOPS;
}

uint8_t label_flow(struct collector *collector, uint32_t slot, const struct connection *connection,
                   int side, struct groups *groups)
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
    uint32_t twin = extra_of(collector, &collector->slots[slot]).twin;
    if (twin)
        sides |= IS_TWIN | LEFT_OUT_OF_TOTALS |
                 (twin >> (first_side ^ !first) & 1 ? LEFT_OUT_OF_GROUP : 0) |
                 (twin >> !first_side & 1 ? LEFT_OUT_OF_OTHER_GROUP : 0);
    return sides | ((first | second) & 1 ? LEFT_OUT_OF_TOTALS : 0);
}
