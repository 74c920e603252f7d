/* Sending events to the controller. */
#pragma once
#include "segment.h"

/* The start of every event about this segment's flow. */
INLINE struct event_header flow_event(const struct segment *segment)
{
    return (struct event_header){
        .time_us = segment->now_us,
        .flow = segment->slot * 2 + (segment->side & 1),
        .generation = segment->generation,
    };
}

INLINE bool count_if_lost(bool sent)
{
    if (!sent)
        COUNT(events_lost, 1);
    return sent;
}

#define SEND(event) count_if_lost(emit(&(event), sizeof(event)))
