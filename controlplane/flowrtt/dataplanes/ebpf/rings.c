#include <stdbool.h>

#include "rings.h"

enum { PREFETCHED_EVENTS = 16 };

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
