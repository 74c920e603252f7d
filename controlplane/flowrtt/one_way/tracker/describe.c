#include "describe.h"
#include "clues.h"

#define USUAL_DRIFT 1e-4f /* between two hosts' clocks, in seconds per second */

/* From -1 to 1, and steepest at 0. */
static float squashed(float x)
{
    return x / (fabsf(x) + 0.3f);
}

void describe_candidate(const struct scene *scene, const struct suggestion *found,
                        struct candidate *candidate)
{
    const struct delay_reading *delay = &scene->delay;
    const struct profile *now = &scene->now.profile, *lasting = &scene->lasting.profile;
    float rtt = found->rtt;
    int lag = lag_of(rtt);
    float windows =
        share(rtt * scene->counts.bytes / scene->seconds, scene->tracker->clocked_window);
    bool is_drift_known = scene->present.clock->is_fitted;
    candidate->features = (struct candidate_features){
        .rtt = log_feature(rtt / USUAL_RTT),
        .newest_age = log_feature(0.3f + MIN(found->newest_age, 40)),
        .own_age = log_feature(0.3f + MIN(found->own_age, 40)),
        .possible_drift = squashed(found->own_age * USUAL_DRIFT * !is_drift_known / rtt),
        .anchors = log_feature(1 + found->anchors),
        .readings = found->readings / 6,
        .spread = squashed(found->spread),
        .first_quality = found->quality[0],
        .second_quality = found->quality[1],
        .added_change = squashed(logf(rtt / found->anchor_rtt)),
        .correlation = 2 * value_near(now->correlation, lag),
        .novelty = 2 * value_near(scene->now.novelty, lag),
        .correlation_at_double = 2 * value_near(now->correlation, lag + LAGS_PER_OCTAVE),
        .correlation_at_half = 2 * value_near(now->correlation, lag - LAGS_PER_OCTAVE),
        .lasting_correlation = 2 * value_near(lasting->correlation, lag),
        .lasting_novelty = 2 * value_near(scene->lasting.novelty, lag),
        .lasting_correlation_at_double =
            2 * value_near(lasting->correlation, lag + LAGS_PER_OCTAVE),
        .depth = log_feature(0.02f + depth_at(now, lag)),
        .window_segments = log_feature(rtt * scene->segments_per_second * scene->slowed / 10),
        .longest_gap = log_feature(0.01f + scene->counts.longest_gap / rtt),
        .time_since_loss = log_feature(0.1f + scene->since_loss / rtt / 30),
        .time_since_idle = log_feature(
            0.1f + (scene->present.time - scene->tracker->activity.burst_time) / rtt / 30),
        .tick = squashed(scene->tick / rtt),
        .delay_spread = squashed(delay->spread / rtt),
        .delay_above_least = squashed(delay->above_least / rtt),
        .delay_above_floor = squashed(delay->above_floor / rtt),
        .mean_delay_above = squashed(delay->mean_above / rtt),
        .return_delay_change = squashed(delay->return_change / rtt),
        .same_window = windows ? 1 / (1 + 30 * logf(windows) * logf(windows)) : 0,
    };
    candidate->log_rtt = logf(rtt);
    candidate->age = found->newest_age;
}

void describe_flow_features(const struct scene *scene, struct reading *reading)
{
    const struct tracker *tracker = scene->tracker;
    const struct activity_counts *counts = &scene->counts;
    const struct host_clock *clock = scene->present.clock;
    float rate = scene->present.bytes_per_second,
          mean_gap = share(counts->busy_time, counts->moves);
    reading->features = (struct flow_features){
        .is_acking = tracker->activity.was_acking,
        .follows_delay = scene->delay.is_known,
        .clock_trend = squashed(10 * clock->trend),
        .lag_trend = squashed(10 * scene->delay.lag_trend),
        .straight_trend = clock->straight * (fabsf(clock->trend) > 0.002f),
        .far_share = tracker->hints.legs_ms ? tracker->hints.far_ms / tracker->hints.legs_ms : 0,
        .age = log_feature(0.3f + MIN(scene->present.time, 30)),
        .segments = log_feature(counts->segments * scene->slowed / 100),
        .segments_per_second = log_feature(scene->segments_per_second * scene->slowed / 500),
        .segments_per_move = log_feature(MAX(1, share(counts->segments, counts->moves))),
        .burst_segments = log_feature(0.01f + MIN(tracker->activity.burst_segments, 5000) / 100),
        .busy_share = MIN(1, counts->busy_time / scene->seconds),
        .short_move_share = sqrtf(share(counts->short_moves, counts->moves)),
        .turn_share = sqrtf(share(counts->turns, counts->moves)),
        .idle_share = share(counts->idle_pauses, counts->pauses),
        .idle_pauses = log_feature(1 + counts->idle_pauses),
        .new_echo_share = share(counts->new_echoes, counts->moves),
        .gap_variation = log_feature(
            MAX(1, share(share(counts->gap_squares, counts->moves), mean_gap * mean_gap))),
        .loss_share =
            3 * sqrtf(share(counts->retransmissions + counts->sacks / 10, counts->packets)),
        .usual_loss_share = 3 * sqrtf(tracker->usual_losses),
        .mark_share = sqrtf(share(counts->marks, counts->packets)),
        .time_since_loss = log_feature(0.1f + scene->since_loss),
        .rate_against_last =
            tracker->last_rate && rate ? squashed(logf(rate / tracker->last_rate)) : 0,
        .rate_against_usual =
            tracker->usual_rate && rate ? squashed(logf(rate / tracker->usual_rate)) : 0,
        .rate_against_peak = share(rate, tracker->peak_rate),
        .ack_clocking = tracker->clocked_readings / SURELY_CLOCKED,
        .rhythm_strength = 2 * scene->now.strength,
        .lasting_rhythm_strength = 2 * scene->lasting.strength,
        .is_server = tracker->hints.is_server,
        .trusts_anchor = tracker->hints.anchor_is_trusted,
    };
}
