/* Taking in a flow's arrivals: each goes to every detector, and their anchors to the histories. */
#include <sys/mman.h>

#include "processors.h"
#include "state.h"

enum { MOST_PACKETS_PER_MOVE = 64 };
/* Reordering and bunching make anchors this short. They count only on a path that began short. */
#define SHORT_RTT 0.004f

/* On pages of its own, so that the parts which a flow never uses take no memory. */
struct tracker *tracker_new(void)
{
    void *pages = mmap(NULL, sizeof(struct tracker), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

void tracker_free(struct tracker *tracker)
{
    munmap(tracker, sizeof(*tracker));
}

void tracker_hint(struct tracker *tracker, const struct flow_hints *hints)
{
    tracker->hints = *hints;
}

/* The data plane goes on looking for a shorter anchor during the flow's first packets. */
static void take_opening(struct tracker *tracker)
{
    const struct flow_hints *hints = &tracker->hints;
    struct opening *opening = &tracker->opening;
    if (!hints->anchor_kind || hints->anchor_us / 1e6f == opening->anchor.rtt)
        return;
    opening->is_new = true;
    bool may_be_late =
        hints->anchor_kind == ANCHOR_SERVER_HANDSHAKE || hints->anchor_kind == ANCHOR_REQUEST;
    opening->anchor = (struct anchor){hints->anchor_us / 1e6f,
                                      {may_be_late, !hints->handshake_ms},
                                      !(hints->anchor_tsval || hints->anchor_tsecr)};
    opening->time = seconds_at(tracker, hints->anchor_time_us);
    if (opening->anchor.is_untimed)
        return;
    opening->echo = (struct echo){unwrap_ticks(&tracker->delay.own, hints->anchor_tsval),
                                  unwrap_ticks(&tracker->delay.peer, hints->anchor_tsecr)};
    if (tracker->activity.has_started) /* the clocks have seen that packet already */
        return;
    observe_clock(&tracker->delay.own, (struct moment){opening->time, opening->echo.own_ticks});
    observe_clock(&tracker->delay.peer, (struct moment){opening->time, opening->echo.peer_ticks});
}

/* Lost samples would look like a pause, or like data that never passed. */
static void resume_after_gap(struct tracker *tracker, uint64_t time_us)
{
    tracker->detectors = (struct detectors){.ecn.is_accurate = tracker->detectors.ecn.is_accurate};
    tracker->sent.count = tracker->kept_count = 0;
    tracker->activity.has_started = tracker->activity.has_moved = false;
    rhythm_restart(&tracker->rhythm, time_us);
}

static void find_anchors(struct tracker *tracker, const struct step *step, double held,
                         bool is_idle)
{
    struct detectors *detectors = &tracker->detectors;
    const struct {
        enum source source;
        struct anchor anchor;
    } found[] = {
        {SOURCE_ECHOES, time_echo(&detectors->echo, step, is_idle)},
        {SOURCE_FLIGHTS, time_flight(&detectors->flight, step, is_idle)},
        {SOURCE_REQUESTS, time_request(&detectors->request, step)},
        {SOURCE_TURNS,
         tracker->is_quic ? NO_ANCHOR : time_turn(&detectors->turn, step, &tracker->hints)},
        {SOURCE_LOSSES, time_retransmission(&tracker->sent, step)},
        {SOURCE_LOSSES, time_hole(&detectors->hole, step, tracker->delay.peer.tick)},
        {SOURCE_ECN, time_ecn(&detectors->ecn, step)},
        {SOURCE_DRAINS, time_drain(step, held)},
        {SOURCE_PROBE_RTT,
         tracker->is_quic ? NO_ANCHOR : time_probe_rtt(&detectors->probe_rtt, step, is_idle)},
    };
    float shortest = MIN(tracker->opening.anchor.rtt / 4, SHORT_RTT);
#pragma GCC unroll 9
    for (size_t n = 0; n < sizeof(found) / sizeof(*found); n++)
        if (found[n].anchor.rtt > shortest)
            note_anchor(&tracker->histories[found[n].source], found[n].anchor,
                        moment_of(&tracker->delay, step), step->has_timestamps);
}

static void keep_time(struct tracker *tracker, uint64_t time_us)
{
    if (++tracker->skipped < tracker->stride)
        return;
    tracker->skipped = 0;
    tracker->kept_times_us[tracker->kept_count++ % KEPT_TIMES] = time_us;
    if (tracker->kept_count == 2 * KEPT_TIMES)
        tracker->kept_count = KEPT_TIMES;
}

/* How many data packets the arrival stands for. After a hole, one ACK covers much that came
 * earlier. */
static uint32_t packets_behind(const struct step *step, bool follows_sack)
{
    uint32_t bytes = step->is_acking ? step->acked * !follows_sack : step->arrival->length;
    return MAX(1, MIN((bytes + TYPICAL_PAYLOAD / 2) / TYPICAL_PAYLOAD, MOST_PACKETS_PER_MOVE));
}

static void add_segment(struct tracker *tracker, const struct arrival_event *arrival,
                        uint64_t time_us)
{
    if (arrival->header.flags & ARRIVAL_AFTER_GAP)
        resume_after_gap(tracker, time_us);
    struct step step =
        take_step(&tracker->activity, &tracker->delay, arrival, seconds_at(tracker, time_us));
    double held = step.gap >= SHORTEST_PAUSE ? held_time(&tracker->delay, &step) : -1;
    bool follows_sack = tracker->had_sack;
    tracker->had_sack = arrival->header.flags & ARRIVAL_SACK;
    bool is_idle = was_idle(&step, held);
    follow_delay(&tracker->delay, &step);
    find_anchors(tracker, &step, held, is_idle);
    count_step(&tracker->activity, &step, is_idle);
    if (step.is_acking || arrival->length) {
        rhythm_add(&tracker->rhythm, time_us, packets_behind(&step, follows_sack));
        keep_time(tracker, time_us);
    }
}

/* Returns whether it has made a segment of it. */
static bool add_datagram(struct tracker *tracker, const struct arrival_event *datagram,
                         struct arrival_event *segment)
{
    struct moment now = {seconds_at(tracker, tracker->latest_us), 0};
    struct quic_anchors found = watch_datagram(&tracker->quic, datagram, &tracker->hints, now.time);
    note_anchor(&tracker->histories[SOURCE_HEADS], found.head, now, false);
    note_anchor(&tracker->histories[SOURCE_TAILS], found.tail, now, false);
    note_anchor(&tracker->histories[SOURCE_LOSSES], found.loss, now, false);
    note_anchor(&tracker->histories[SOURCE_CUTS], found.cut, now, false);
    if (found.loss.rtt)
        tracker->activity.loss_time = now.time;
    tracker->is_quic = true;
    return as_segment(&tracker->quic, datagram, now.time, segment);
}

void tracker_add(struct tracker *tracker, const struct arrival_event *arrivals, size_t count)
{
    for (const struct arrival_event *arrival = arrivals; arrival < arrivals + count; arrival++) {
        /* A capture may be slightly out of order. */
        uint64_t time_us = tracker->latest_us = MAX(arrival->header.time_us, tracker->latest_us);
        if (!tracker->start_us) { /* the anchor comes first, so its timestamps start the clocks */
            tracker->start_us = time_us;
            take_opening(tracker);
        }
        struct arrival_event made;
        bool is_quic = arrival->header.flags & ARRIVAL_QUIC;
        if (!is_quic || add_datagram(tracker, arrival, &made))
            add_segment(tracker, is_quic ? &made : arrival, time_us);
    }
    if (count && !tracker->is_quic)
        take_opening(tracker);
}

void tracker_feed(void *tracker, const struct flow_hints *hints,
                  const struct arrival_event *arrivals, size_t count)
{
    prefetch(tracker, offsetof(struct tracker, rhythm));
    __builtin_prefetch(&((struct tracker *)tracker)->sent);
    tracker_hint(tracker, hints);
    tracker_add(tracker, arrivals, count);
}

size_t tracker_recent_times(const struct tracker *tracker, double *times)
{
    uint32_t count = MIN(tracker->kept_count, KEPT_TIMES);
    uint64_t time_us = tracker->latest_us;
    for (uint32_t n = count; n--;) {
        uint32_t low_bits = tracker->kept_times_us[(tracker->kept_count - count + n) % KEPT_TIMES];
        time_us -= (uint32_t)time_us - low_bits;
        times[n] = time_us / 1e6;
    }
    return count;
}
