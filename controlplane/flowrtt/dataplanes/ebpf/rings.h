/* The controller's end of the ring of events, and of the CPUs' rings of arrivals. The build hands
 * this file to cffi.
 */
#pragma once
#include <stddef.h>

#include "core/abi.h"

/* The kernel's ring buffer, mapped. Its positions count bytes since it was made.
 *
 * libbpf's reader keeps them in a long, so a 32-bit process would get no more events after 4 GB.
 * A position is as wide as the kernel's long, which need not be ours. So only the low half of
 * `written` is read, and `taken` is stored in 64 bits, of which a 32-bit kernel reads the low half.
 */
struct event_ring {
    uint64_t *taken;
    const uint32_t *written;
    const uint8_t *records; /* mapped twice in a row, so that no record is split at the end */
    uint32_t size;          /* a power of two */
};

/* Gives the sink the events that are complete. Returns 0 if it has asked for a pause. */
int events_deliver(const struct event_ring *ring, int (*sink)(void *, void *, size_t),
                   void *context);

struct arrival_rings {
    struct arrival_event *events;
    struct ring_cursors *cursors;
    uint64_t *marks; /* one for each ring */
    uint32_t count;
};

/* Notes how far each has been written. */
void rings_mark(const struct arrival_rings *rings);

/* Gives the sink all up to the marks, ring by ring. Returns 0 if it has asked for a pause. */
int rings_deliver(const struct arrival_rings *rings, int (*sink)(void *, void *, size_t),
                  void *context);
