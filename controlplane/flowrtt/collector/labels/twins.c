#include "twins.h"
#include "collector/slots.h"
#include "core/segment.h"
#include "labels.h"

enum { LONGEST_PASSAGE_US = 1000000 }; /* through the middlebox, including its queue */

/* A bit for each side of `key` whose address `other` has too. */
static uint32_t shared_sides(const struct connection_key *key, const struct connection_key *other)
{
    uint32_t sides = 0;
    for (int n = 0; n < 4; n++)
        sides |= !memcmp(key->address[n / 2], other->address[n % 2], sizeof(*key->address))
                 << n / 2;
    return sides;
}

/* The one that counts is the one with a local address, since it tells the hosts apart. */
static void mark_one(struct collector *collector, uint32_t first, uint32_t second)
{
    const struct connection_key *keys[] = {&collector->table[first].key,
                                           &collector->table[second].key};
    bool is_first_marked = extra_of(collector, &collector->slots[first]).twin;
    bool marks_second = has_local_address(collector, keys[0]) ||
                        !has_local_address(collector, keys[1]) || is_first_marked;
    struct slot *slot = &collector->slots[marks_second ? second : first];
    struct slot_extra extra = extra_of(collector, slot);
    extra.twin = TWIN | shared_sides(keys[marks_second], keys[!marks_second]);
    set_extra(collector, slot, extra);
}

/* Returns the connection that has lately opened with this hash and is still open, or NULL. */
static const struct opening *recall(const struct collector *collector, const struct opening *now)
{
    const struct opening *then = &collector->sightings->openings[now->hash % RECENT_OPENINGS];
    bool matches = now->hash && then->hash == now->hash && then->slot != now->slot &&
                   elapsed_us(now->time_us, then->time_us) < LONGEST_PASSAGE_US;
    return matches && slot_of(collector, flow_id(2 * then->slot, then->generation)) ? then : NULL;
}

void look_for_twin(struct collector *collector, const struct open_event *event)
{
    const struct event_header *header = &event->header;
    /* A packet that has crossed a NAT has a lower TTL, or is at another interface or leaving. */
    uint32_t place = (event->point >> POINT_INTERFACE_SHIFT) << 9 |
                     (event->point & POINT_EGRESS) << 8 | header->flags;
    struct opening translated = {header->time_us, event->translated_hash, header->flow / 2, place,
                                 header->generation},
                   shifted = translated;
    shifted.hash = event->shifted_hash;
    const struct opening *twin = recall(collector, &translated);
    if (!twin || twin->place == place)
        twin = recall(collector, &shifted);
    if (twin) {
        mark_one(collector, twin->slot, translated.slot);
        return;
    }
    collector->sightings->openings[translated.hash % RECENT_OPENINGS] = translated;
    collector->sightings->openings[shifted.hash % RECENT_OPENINGS] = shifted;
}
