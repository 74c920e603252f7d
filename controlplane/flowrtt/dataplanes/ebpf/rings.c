#include <stdbool.h>

#include "rings.h"

enum { PREFETCHED_EVENTS = 16 };

/* From linux/bpf.h. A record's header starts with its length, whose highest bits are flags. */
enum { RECORD_HEADER_BYTES = 8, RECORD_ALIGNMENT = 8 };
static const uint32_t IS_BEING_WRITTEN = 1u << 31, IS_DISCARDED = 1u << 30;

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
               "flowrtt needs a little-endian processor");

int events_deliver(const struct event_ring *ring, int (*sink)(void *, void *, size_t),
                   void *context)
{
    uint32_t written = __atomic_load_n(ring->written, __ATOMIC_ACQUIRE);
    bool has_room = true;
    for (uint64_t next = *ring->taken; has_room && (uint32_t)next != written;) {
        const uint8_t *record = ring->records + (next & (ring->size - 1));
        uint32_t header = __atomic_load_n((const uint32_t *)record, __ATOMIC_ACQUIRE);
        if (header & IS_BEING_WRITTEN)
            break;
        uint32_t length = header & ~IS_DISCARDED;
        if (!(header & IS_DISCARDED))
            has_room = sink(context, (void *)(record + RECORD_HEADER_BYTES), length) >= 0;
        next += RECORD_HEADER_BYTES + length + -length % RECORD_ALIGNMENT;
        __atomic_store_n(ring->taken, next, __ATOMIC_RELEASE);
    }
    return has_room;
}

void rings_mark(const struct arrival_rings *rings)
{
    for (uint32_t n = 0; n < rings->count; n++)
        rings->marks[n] = __atomic_load_n(&rings->cursors[n].written, __ATOMIC_ACQUIRE);
}

/* It never stops half-way, or a flow that has changed CPUs would get its packets out of order. */
int rings_deliver(const struct arrival_rings *rings, int (*sink)(void *, void *, size_t),
                  void *context)
{
    bool has_room = true;
    for (uint32_t n = 0; n < rings->count; n++) {
        struct arrival_event *ring = rings->events + rings->cursors[n].first;
        uint32_t mask = rings->cursors[n].size - 1;
        for (uint64_t next = rings->cursors[n].taken; next < rings->marks[n]; next++) {
            __builtin_prefetch(&ring[(next + PREFETCHED_EVENTS) & mask]);
            has_room &= sink(context, &ring[next & mask], sizeof(*ring)) >= 0;
        }
        __atomic_store_n(&rings->cursors[n].taken, rings->marks[n], __ATOMIC_RELEASE);
    }
    return has_room;
}
