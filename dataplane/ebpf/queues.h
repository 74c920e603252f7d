/* Choosing a packet's real queue, among the HTB classes that the controller has made.
 *
 * Light traffic goes first. That is checked for each packet, so a flow that turns heavy loses its
 * priority at once, and not at the policy's next step.
 */
#pragma once
#include "../core/rate.h"
#include "hosts.h"

/* The burst that light traffic may send above its rate: two packets, plus 35 ms at that rate for
 * one frame of a video call.
 */
enum { LIGHT_BURST_BYTES = 3200, LIGHT_BURST_US = 35000 };
/* Once a packet has lost its priority, the packets after it lose theirs for this long. Otherwise
 * they would overtake it.
 */
enum { PENALTY_US = 100000 };

/* A token bucket. `paid_until_us` is when the bytes so far would have been sent at `rate`. */
INLINE bool is_within_rate(uint32_t *paid_until_us, uint32_t rate, uint32_t burst_bytes,
                           const struct segment *segment)
{
    if (!rate)
        return false;
    uint32_t now_us = segment->now_us;
    uint64_t allowed_us = LIGHT_BURST_US + (uint64_t)burst_bytes * RATE_SCALE / rate;
    uint64_t debt_us = *paid_until_us - now_us, most_us = allowed_us + PENALTY_US;
    /* If `paid_until_us` is in the past, the subtraction wraps around and there is no debt. */
    debt_us = debt_us > 2 * most_us ? 0 : debt_us;
    bool was_within = debt_us <= allowed_us;
    debt_us += (uint64_t)segment->link_bytes * RATE_SCALE / rate;
    *paid_until_us =
        now_us + (was_within && debt_us > allowed_us ? most_us : MIN(debt_us, most_us));
    return debt_us <= allowed_us;
}

INLINE bool is_light(uint32_t *paid_until_us, uint32_t rate, const struct segment *segment)
{
    return is_within_rate(paid_until_us, rate, LIGHT_BURST_BYTES, segment);
}

/* Returns an elephant's placement, which is reset if an earlier connection left it behind. */
INLINE struct placement *placement_of(const struct segment *segment)
{
    struct placement *placement = element_at(&placements, segment->slot * 2 + (segment->side & 1));
    if (placement && placement->generation != (uint16_t)segment->generation)
        *placement = (struct placement){.generation = segment->generation};
    return placement;
}

/* `placement` is NULL for mice and ACKs. `host` is NULL if the host table had no room. */
INLINE uint32_t choose_queue(const struct segment *segment, struct placement *placement,
                             struct host_queues *host)
{
    bool is_placed = host && host->queue;
    if (placement && placement->queue) {
        if (!is_light(&placement->paid_until_us, placement->light_rate, segment))
            return placement->queue;
        return is_placed ? host->first_queue : QUEUE_FIRST;
    }
    if (segment->traffic == TRAFFIC_ELEPHANT)
        return is_placed ? host->queue : QUEUE_UNPLACED;
    /* Without a WAN there are no hosts to be fair to, and all mice go first. */
    if (!is_placed)
        return SETTINGS.has_wan && segment->traffic != TRAFFIC_ACK ? QUEUE_UNPLACED : QUEUE_FIRST;
    if (segment->traffic == TRAFFIC_MOUSE)
        return is_within_rate(&host->mice_paid_until_us, host->mice_rate, host->mice_burst_bytes,
                              segment)
                   ? host->short_queue
                   : host->queue;
    uint32_t *paid_until_us =
        segment->traffic == TRAFFIC_ACK ? &host->acks_paid_until_us : &host->others_paid_until_us;
    return is_light(paid_until_us, host->light_rate, segment) ? host->first_queue : host->queue;
}
