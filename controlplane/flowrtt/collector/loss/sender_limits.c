#include "sender_limits.h"
#include "core/segment.h"

enum { FEWEST_ROUNDS = 3, SMALLEST_SEGMENT = 500, USUAL_SEGMENT = 1200, IDLE_ROUNDS = 2 };
#define FULL_WINDOW 0.75

void note_window(struct limit_watch *watch, const struct packet_event *ack, int window_scale)
{
    if (ack->tcp_flags & TCP_RST)
        return;
    bool is_known = window_scale || !ack->window;
    watch->window = is_known ? (uint32_t)ack->window << MAX(window_scale - 1, 0) : UINT32_MAX;
    watch->least_window = MIN(watch->least_window, watch->window);
}

static enum limit limit_of_round(const struct limit_watch *watch, float rtts)
{
    bool went_idle = rtts > IDLE_ROUNDS && !watch->has_resent;
    if (!watch->least_window ||
        (!went_idle && watch->bytes / rtts >= FULL_WINDOW * watch->least_window))
        return LIMIT_RECEIVER_WINDOW;
    if (went_idle || watch->ran_dry)
        return LIMIT_APPLICATION;
    return watch->least_window == UINT32_MAX ? LIMIT_UNKNOWN : LIMIT_NETWORK;
}

void note_sending(struct limit_watch *watch, const struct packet_event *data, float rtt_ms)
{
    uint64_t now_us = data->header.time_us, round_us = elapsed_us(now_us, watch->round_start_us);
    bool is_new = !watch->round_start_us || !before(data->seq, watch->next_seq);
    watch->has_resent |= !is_new;
    if (!is_new)
        return;
    /* A sender that waits for its ACKs starts the next round a little early or late. */
    float rtts = round_us / (1000 * rtt_ms);
    if (!watch->round_start_us || !(rtts < 0.95f)) {
        if (watch->round_start_us && rtt_ms > 0) {
            watch->spent_us[limit_of_round(watch, rtts)] += round_us;
            watch->rounds += watch->rounds < FEWEST_ROUNDS;
        }
        watch->round_start_us = now_us;
        watch->least_window = watch->window;
        watch->bytes = watch->ran_dry = watch->has_resent = 0;
    }
    watch->next_seq = data->seq + data->length;
    watch->bytes += data->length;
    watch->largest_length = MAX(watch->largest_length, data->length);
    watch->ran_dry |=
        data->length < MAX(SMALLEST_SEGMENT, MIN(watch->largest_length, USUAL_SEGMENT));
}

enum limit main_limit(const struct limit_watch *watch)
{
    enum limit most = LIMIT_UNKNOWN;
    for (int limit = 0; limit < LIMITS; limit++)
        most = watch->spent_us[limit] > watch->spent_us[most] ? (enum limit)limit : most;
    return watch->rounds < FEWEST_ROUNDS ? LIMIT_UNKNOWN : most;
}
