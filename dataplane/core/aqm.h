/* Applies the controller's verdicts to packets on the managed link, and keeps the virtual queue,
 * which is a model of that link's queue.
 *
 * Tolerated races: CPUs update the virtual queue without a lock, so one of two simultaneous packets
 * may be left out of it. A flow's signals count twice if the controller reads and clears the count
 * just as a signal is added.
 */
#pragma once
#include "rate.h"
#include "windows.h"

enum { LONGEST_VIRTUAL_QUEUE_NS = 200000000 };
/* A bucket has no RTT to measure its rate over. This time spans a few packets of a call. */
enum { BUCKET_RATE_WINDOW_US = 100000 };
/* A flow is lasting once it has sent more than an initial window, and has lived for longer than
 * most objects of a web page take to load.
 */
enum { LASTING_PACKETS = 16, LASTING_US = 1000000 };

INLINE bool conditions_hold(const struct verdict *verdict, const struct link *link,
                            const struct segment *segment, uint32_t rate)
{
    uint64_t queue_us = elapsed_us(LOAD(link->drained_ns) / 1000, segment->now_us);
    return segment->now_us < LOAD(link->verdicts_expire_us) &&
           queue_us >= (uint64_t)verdict->min_queue * QUEUE_UNIT_US && rate >= verdict->min_rate;
}

INLINE bool signal_is_due(const struct control *control, uint32_t now_us, uint32_t rtt_us)
{
    uint8_t flags = control->verdict.flags;
    bool wanted = flags & VERDICT_REPEAT ||
                  (flags & VERDICT_SIGNAL && control->verdict.served != control->verdict.serial);
    /* Wait 1.25 RTTs, because a sender ignores a second signal within one window of data. */
    rtt_us = rtt_us ? rtt_us + rtt_us / 4 : ASSUMED_RTT_US;
    return wanted && (!control->last_signal_us || now_us - control->last_signal_us > rtt_us);
}

/* Sets segment->action. `rate` is in the unit of bytes_per_ms_x16. */
STAGE int apply_verdict(struct segment *segment, struct control *control, uint32_t link_number,
                        uint32_t rate, uint32_t rtt_us)
{
    const struct link *link = managed_link(link_number);
    if (!segment || !control || !link)
        return 0;
    if (!conditions_hold(&control->verdict, link, segment, rate))
        return 0;

    uint8_t drops = VERDICT_DROP | (segment->ecn == ECN_L4S ? VERDICT_CLASSIC : 0);
    bool marks = segment->ecn != ECN_NOT_CAPABLE && !(control->verdict.flags & drops);
    uint32_t dice = random_u32();
    bool chosen = (dice & 0xffff) % PROBABILITY_ONE < control->verdict.probability;
    /* A super-packet can only be dropped whole. So one of n segments takes a signal with a chance
     * of 1 in n, which leaves the signal to a smaller packet if the flow has any.
     */
    if (!chosen && signal_is_due(control, segment->now_us, rtt_us) &&
        (marks || (dice >> 16) % segment->wire_packets == 0)) {
        control->verdict.served = control->verdict.serial;
        chosen = true;
    }
    if (chosen) {
        control->last_signal_us = segment->now_us;
        segment->action = marks ? ACTION_MARK : ACTION_DROP;
        if (marks && !SETTINGS.dry_run)
            segment->ecn = ECN_CE;
    }
    return 0;
}

INLINE void judge(struct segment *segment, struct control *control, uint32_t link_number,
                  uint32_t rate, uint32_t rtt_us)
{
    control->bytes += segment->link_bytes;
    if (control->verdict.probability || control->verdict.flags & (VERDICT_SIGNAL | VERDICT_REPEAT))
        apply_verdict(segment, control, link_number, rate, rtt_us);
}

INLINE void judge_elephant(struct segment *segment, struct flow *own, uint32_t link_number)
{
    segment->traffic = TRAFFIC_ELEPHANT;
    if (segment->protocol == PROTOCOL_TCP)
        note_segment_size(segment);
    judge(segment, &own->control, link_number, own->bytes_per_ms_x16, LOAD(own->rtt_us));
    struct window_cap *cap =
        segment->action ? window_cap_at(segment->slot * 2 + (segment->side & 1)) : NULL;
    if (cap && cap->signals < UINT16_MAX - 1)
        cap->signals++;
}

/* A lasting flow is managed like an elephant. On a slow or crowded link a flow takes many seconds
 * to become an elephant, and meanwhile its uncapped window would fill its host's queue.
 */
INLINE bool is_lasting(const struct segment *segment, const struct flow *own)
{
    if (!SETTINGS.has_wan || own->flags & FLOW_ICMP || own->data_packets < LASTING_PACKETS)
        return false;
    const struct connection *connection = connection_at(segment->slot);
    return connection && segment->now_us > connection->start_us + LASTING_US;
}

/* An upload is only labelled here. It is judged when it is seen to leave by the WAN. */
INLINE void judge_flow(struct segment *segment, struct flow *own)
{
    if (SETTINGS.has_wan && segment->link_bytes)
        own->flags |= FLOW_FROM_WAN;
    if (!SETTINGS.aqm || !segment->length ||
        !(own->flags & FLOW_ELEPHANT || is_lasting(segment, own)))
        return;
    segment->traffic = TRAFFIC_ELEPHANT;
    if (segment->link_bytes)
        judge_elephant(segment, own, LINK_DOWNLOAD);
}

INLINE void judge_other(struct segment *segment, struct other_bucket *bucket, uint32_t link_number)
{
    uint32_t span_us = (uint32_t)segment->now_us - bucket->window_start_us;
    if (span_us >= BUCKET_RATE_WINDOW_US) {
        uint64_t bytes = bucket->control.bytes - bucket->window_start_bytes;
        bucket->bytes_per_ms_x16 = MIN(bytes * RATE_SCALE / span_us, 0xffffffff);
        bucket->window_start_us = segment->now_us;
        bucket->window_start_bytes = bucket->control.bytes;
    }
    bucket->last_us = segment->now_us;
    judge(segment, &bucket->control, link_number, bucket->bytes_per_ms_x16, 0);
}

INLINE void enter_virtual_queue(struct link *link, uint32_t bytes, uint64_t now_us)
{
    uint64_t now_ns = now_us * 1000, start_ns = MAX(LOAD(link->drained_ns), now_ns);
    uint64_t sending_ns = bytes * LOAD(link->ps_per_byte) / 1000;
    link->drained_ns = MIN(start_ns + sending_ns, now_ns + LONGEST_VIRTUAL_QUEUE_NS);
}
