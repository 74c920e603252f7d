#include "scene.h"

enum { RTTS_IN_KEPT_TIMES = 8 };
#define LASTING_WEIGHT 0.25f  /* of each reading in the moving averages */
#define FASTEST_KNOWN 6000.0f /* segments a second, in the traffic that was fitted to */

static void read_rhythm(struct tracker *tracker, uint64_t now_us, struct scene *scene)
{
    struct profile profile = rhythm_take(&tracker->rhythm, now_us),
                   *lasting = &tracker->lasting_profile;
    if (profile.blocks) {
        float weight = MAX(LASTING_WEIGHT, 1 / ++lasting->blocks);
        for (int lag = 0; lag < LAGS; lag++)
            lasting->correlation[lag] +=
                weight * (profile.correlation[lag] - lasting->correlation[lag]);
        for (int octave = 0; octave < OCTAVES; octave++)
            lasting->depth[octave] += weight * (profile.depth[octave] - lasting->depth[octave]);
    }
    find_peaks(&scene->now, &profile, scene->segments_per_second);
    find_peaks(&scene->lasting, lasting, scene->segments_per_second);
    if (scene->now.strength > STRONG_RHYTHM) {
        struct anchor peak = {
            scene->now.novel[0],
            {2 * scene->now.strength, share(scene->counts.idle_pauses, scene->counts.pauses)},
            true};
        note_anchor(&tracker->histories[SOURCE_RHYTHM], peak,
                    (struct moment){scene->present.time, 0}, false);
    }
}

static void read_datagrams(struct tracker *tracker, uint64_t now_us)
{
    struct quic_reading found =
        read_quic(&tracker->quic, &tracker->hints, seconds_at(tracker, now_us));
    struct moment latest = {seconds_at(tracker, tracker->latest_us), 0};
    note_anchor(&tracker->histories[SOURCE_REMAINDERS], found.remainders, latest, false);
    note_anchor(&tracker->histories[SOURCE_TAILS], found.tail, latest, false);
}

/* Delays that were measured by one clock cannot be compared with those by another. So the origins
 * are forgotten when the sender's clock restarts, or when the data starts to flow the other way.
 */
static void follow_clock(struct tracker *tracker, bool is_acking)
{
    const struct host_clock *clock = senders_clock(&tracker->delay, is_acking);
    if (clock == tracker->clock && clock->restarts == tracker->clock_restarts)
        return;
    for (int source = 0; tracker->clock && source < histories_in_use(tracker); source++)
        forget_origins(&tracker->histories[source]);
    tracker->clock = clock;
    tracker->clock_restarts = clock->restarts;
    tracker->delay.floor_count = 0;

    tracker->opening.is_new = true;
}

static void renew_opening(struct tracker *tracker, bool is_acking)
{
    struct opening *opening = &tracker->opening;
    if (!opening->is_new)
        return;
    opening->is_new = false;
    struct moment end = {opening->time,
                         is_acking ? opening->echo.peer_ticks : opening->echo.own_ticks};
    tracker->histories[SOURCE_OPENING] = (struct history){0};
    note_anchor(&tracker->histories[SOURCE_OPENING], opening->anchor, end,
                !tracker->clock->restarts);
}

static void read_activity(struct tracker *tracker, uint64_t now_us, struct scene *scene)
{
    const struct activity *activity = &tracker->activity;
    struct activity_counts counts = take_counts(&tracker->activity);
    *scene = (struct scene){.tracker = tracker, .counts = counts};
    scene->seconds = MIN(1, (now_us - MAX(tracker->read_us, tracker->start_us) + 1) / 1e6f);
    follow_clock(tracker, activity->was_acking);
    renew_opening(tracker, activity->was_acking);
    scene->delay = read_delay(&tracker->delay, activity->was_acking);
    scene->tick = tracker->clock->tick;
    /* A flow that sends single packets is never busy, and has the rate of the whole reading. */
    float busy_time =
        counts.busy_time > 0.002f && counts.moves > 2 * counts.idle_pauses ? counts.busy_time : 1;
    scene->segments_per_second = counts.segments / busy_time;
    scene->slowed = MIN(1, FASTEST_KNOWN / MAX(1, scene->segments_per_second));
    double time = seconds_at(tracker, tracker->latest_us);
    scene->present =
        (struct present){time, counts.bytes / busy_time, &scene->delay, tracker->clock};
    scene->since_loss = activity->loss_time ? MIN(time - activity->loss_time, 30) : 30;
}

void set_scene(struct tracker *tracker, uint64_t now_us, struct scene *scene)
{
    read_activity(tracker, now_us, scene);
    tracker->peak_rate = MAX(tracker->peak_rate, scene->present.bytes_per_second);
    read_rhythm(tracker, now_us, scene);
    if (tracker->is_quic)
        read_datagrams(tracker, now_us);
    for (int source = 0; source < histories_in_use(tracker); source++)
        close_anchors(&tracker->histories[source], &scene->present);
}

void remember_scene(struct tracker *tracker, const struct scene *scene)
{
    float rate = scene->present.bytes_per_second,
          losses = share(scene->counts.retransmissions + scene->counts.sacks / 10,
                         scene->counts.packets);
    tracker->last_rate = rate;
    tracker->usual_rate +=
        (tracker->usual_rate ? LASTING_WEIGHT : 1) * (rate - tracker->usual_rate);
    tracker->usual_losses += LASTING_WEIGHT * (losses - tracker->usual_losses);
    float period = scene->lasting.novel[0] ? scene->lasting.novel[0] : USUAL_RTT;
    tracker->stride =
        1 + RTTS_IN_KEPT_TIMES * period * scene->counts.packets / scene->seconds / KEPT_TIMES;
}
