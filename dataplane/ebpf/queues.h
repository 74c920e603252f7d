/* Choosing a packet's real queue, among the HTB classes that the controller has made.
 *
 * Light traffic goes first. That is checked for each packet, so a flow that turns heavy loses its
 * priority at once, and not at the policy's next step.
 */
#pragma once
#include "../core/rate.h"
#include "hosts.h"

/* Light traffic may run this far ahead of its rate: two packets, and a frame of a video call. */
enum { LIGHT_BURST_BYTES = 3200, LIGHT_BURST_US = 35000 };
/* What is sent past that is remembered too, but only for so long. Later packets then follow it
 * into the host's queue, and do not overtake it.
 */
enum { LONGEST_DEBT_US = 100000 };

INLINE bool is_light(uint32_t *paid_until_us, uint32_t rate, const struct segment *segment)
{
    if (!rate)
        return false;
    uint32_t now_us = segment->now_us;
    uint64_t allowed_us = LIGHT_BURST_US + (uint64_t)LIGHT_BURST_BYTES * RATE_SCALE / rate;
    uint64_t debt_us = *paid_until_us - now_us, most_us = allowed_us + LONGEST_DEBT_US;
    /* A time in the past gives a huge debt, by wrapping around. */
    debt_us = debt_us > 2 * most_us ? 0 : debt_us;
    debt_us += (uint64_t)segment->link_bytes * RATE_SCALE / rate;
    *paid_until_us = now_us + MIN(debt_us, most_us);
    return debt_us <= allowed_us;
}

/* The elephant's, made anew if it was an earlier connection's. */
INLINE struct placement *placement_of(const struct segment *segment)
{
    struct placement *placement = element_at(&placements, segment->slot * 2 + (segment->side & 1));
    if (placement && placement->generation != (uint16_t)segment->generation)
        *placement = (struct placement){.generation = segment->generation};
    return placement;
}

/* `placement` is NULL for mice and ACKs, and `host` for a host without an entry. */
INLINE uint32_t choose_queue(const struct segment *segment, struct placement *placement,
                             struct host_queues *host)
{
    uint32_t first = host && host->first_queue ? host->first_queue : QUEUE_FIRST;
    if (placement && placement->queue)
        return is_light(&placement->paid_until_us, placement->light_rate, segment)
                   ? first
                   : placement->queue;
    /* With no hosts to be fair to, all mice go first. */
    if (!host || !host->queue)
        return segment->traffic == TRAFFIC_ELEPHANT ||
                       (SETTINGS.has_wan && segment->traffic != TRAFFIC_ACK)
                   ? QUEUE_UNPLACED
                   : QUEUE_FIRST;
    if (segment->traffic == TRAFFIC_ACK)
        return is_light(&host->paid_until_us[0], host->light_rate, segment) ? first : host->queue;
    if (segment->traffic == TRAFFIC_OTHER)
        return is_light(&host->paid_until_us[1], host->light_rate, segment) ? first : host->queue;
    return host->queue;
}
