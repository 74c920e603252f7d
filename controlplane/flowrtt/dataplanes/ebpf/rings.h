/* The controller's end of the CPUs' rings of arrivals. The build hands this file to cffi. */
#pragma once
#include <stddef.h>

#include "core/abi.h"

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
