#include "clues.h"

/* With more datagrams than this in a reading, QUIC may have built a queue that nothing shows. */
enum { FEW_DATAGRAMS = 20 };
enum { MANY_BURSTS = 4, FRESH_ANSWER = 2 /* seconds */ };

/* A rhythm that agrees with the opening anchor is the ACK clock, and no application's period. If
 * the flow later sends the same window at another period, its route has changed.
 */
void note_ack_clocking(struct tracker *tracker, const struct scene *scene)
{
    float ratio = share(scene->now.novel[0], tracker->opening.anchor.rtt);
    if (scene->now.strength < STRONG_RHYTHM || ratio < 0.95f || ratio > 1.25f)
        return;
    /* The second in which the route changes has the old period, and part of the old rate. */
    tracker->sure_window =
        MAX(tracker->clocked_window, scene->now.novel[0] * scene->counts.bytes / scene->seconds);
    tracker->clocked_readings = MIN(tracker->clocked_readings + 1, SURELY_CLOCKED);
    tracker->clocked_window = scene->now.novel[0] * scene->counts.bytes / scene->seconds;
}

static float clocked_rtt(const struct tracker *tracker, const struct scene *scene)
{
    float period = scene->now.novel[0];
    float windows = share(period * scene->counts.bytes / scene->seconds, tracker->sure_window);
    bool is_clocked = tracker->clocked_readings == SURELY_CLOCKED &&
                      scene->now.strength >= STRONG_RHYTHM &&
                      2 * scene->counts.idle_pauses <= scene->counts.pauses;
    return is_clocked && fabsf(windows - 1) < 0.15f ? period : 0;
}

static float burst_period(const struct scene *scene)
{
    float period = share(scene->seconds, scene->counts.pauses);
    bool has_long_gaps = scene->counts.longest_gap > 0.7f * period &&
                         scene->counts.packets > 2 * scene->counts.pauses;
    return scene->counts.busy_time < scene->seconds / 2 || has_long_gaps ? period : 0;
}

/* If the last datagram of a burst was answered as quickly as the first, the burst built no queue.
 * Nor does a stream of small bursts whose answers agree with the handshake.
 */
static float answered_rtt(const struct tracker *tracker, const struct scene *scene)
{
    struct suggestion head = suggest(&tracker->histories[SOURCE_HEADS], RECIPE_LATEST,
                                     &scene->present),
                      tail = suggest(&tracker->histories[SOURCE_TAILS], RECIPE_LATEST,
                                     &scene->present);
    float other = tail.rtt && tail.newest_age < FRESH_ANSWER ? tail.rtt : 0;
    if (!other && head.anchors >= MANY_BURSTS)
        other = tracker->opening.anchor.rtt;
    return head.newest_age < FRESH_ANSWER && fabsf(head.rtt - other) < 0.1f * other ? head.rtt : 0;
}

struct clues find_clues(const struct scene *scene)
{
    const struct tracker *tracker = scene->tracker;
    bool may_have_queue = tracker->is_quic && scene->counts.segments > FEW_DATAGRAMS;
    return (struct clues){
        .is_acking = tracker->activity.was_acking,
        .follows_delay = scene->delay.is_known,
        .waits_for_data = scene->counts.busy_time < scene->seconds / 2 && !may_have_queue,
        .below = scene->delay.below,
        .above = scene->delay.above,
        .clocked_rtt = clocked_rtt(tracker, scene),
        .opening_rtt = MAX(tracker->opening.anchor.rtt, tracker->hints.legs_ms / 1000),
        .answered_rtt = tracker->is_quic ? answered_rtt(tracker, scene) : 0,
        .segments_per_second = scene->segments_per_second,
        .burst_period = burst_period(scene),
        .longest_pause = scene->counts.longest_pause,
    };
}
