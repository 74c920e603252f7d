#include "pauses.h"

#define LONGEST_ANCHOR 2.0
#define FLIGHT_PAUSE 0.1
#define DRAIN_PAUSE 0.2
#define SHORTEST_HOLD 0.05
#define FLIGHT_GAP_SHARE 0.3f /* of the time from one flight to the next */
#define FLIGHT_GAP_TIMES 4    /* the mean gap within a flight */
#define SLOW_START_GROWTH 1.2f
#define REQUEST_QUIET 0.05
#define SHORTEST_GAP 0.002f
enum {
    SMALLEST_FLIGHT = 8,
    MOST_FLIGHTS = 8,
    INITIAL_SEGMENTS = 10,
    SMALLEST_WINDOW = 4,
    LARGEST_BRIEF_REPLY = 3000
};

struct anchor time_echo(struct echo_watch *watch, const struct step *step, bool was_idle)
{
    watch->is_open &= !step->is_retransmission;
    if (!step->moved || step->is_acking || !step->has_timestamps)
        return NO_ANCHOR;
    struct anchor anchor = NO_ANCHOR;
    float rtt = step->time - watch->start;
    bool had_more = step->follows_full || step->gap < SHORTEST_GAP;
    watch->is_open &= had_more && !step->follows_turn && rtt < LONGEST_ANCHOR;
    if (watch->is_open && step->has_new_echo) {
        /* An ACK that comes before a whole window has gone out is for data from before the pause.
         */
        if (watch->segments >= SMALLEST_WINDOW)
            anchor = (struct anchor){
                rtt, {log_feature(watch->pause / rtt), log_feature(watch->segments)}, false};
        watch->is_open = false;
    } else if (was_idle && step->gap >= FLIGHT_PAUSE) {
        *watch = (struct echo_watch){step->time, step->gap, 0, true};
    }
    watch->segments += step->segments;
    return anchor;
}

static bool ends_flight(const struct flight_watch *watch, float gap)
{
    return watch->segments >= SMALLEST_FLIGHT && gap > FLIGHT_GAP_SHARE * (watch->span + gap) &&
           gap * watch->packets > FLIGHT_GAP_TIMES * watch->span;
}

struct anchor time_flight(struct flight_watch *watch, const struct step *step, bool was_idle)
{
    if (step->is_retransmission || step->arrival->header.flags & ARRIVAL_SACK)
        watch->number = 0;
    if (!step->moved)
        return NO_ANCHOR;
    struct anchor anchor = NO_ANCHOR;
    float rtt = step->time - watch->start;
    if (step->follows_turn || rtt > LONGEST_ANCHOR)
        watch->number = 0;
    if (watch->number && ends_flight(watch, step->gap)) {
        if (step->follows_full && watch->segments >= SLOW_START_GROWTH * watch->earlier_segments)
            anchor = (struct anchor){
                rtt,
                {log_feature(watch->segments / INITIAL_SEGMENTS), watch->number / 4.0f},
                false};
        uint32_t next = anchor.rtt && watch->number < MOST_FLIGHTS ? watch->number + 1 : 0;
        *watch = (struct flight_watch){
            .start = step->time, .earlier_segments = watch->segments, .number = next};
    } else {
        watch->span += step->gap;
    }
    if (step->gap >= FLIGHT_PAUSE && (!watch->number || (was_idle && !anchor.rtt)))
        *watch = (struct flight_watch){.start = step->time, .number = 1};
    watch->segments += step->segments;
    watch->packets++;
    return anchor;
}

struct anchor time_request(struct request_watch *watch, const struct step *step)
{
    struct anchor anchor = NO_ANCHOR;
    watch->is_open &= !step->is_retransmission && step->time - watch->start < LONGEST_ANCHOR;
    if (step->acked) {
        float rtt = step->time - watch->start;
        if (watch->is_open && step->is_acking)
            anchor = (struct anchor){rtt, {log_feature(watch->quiet / rtt), step->sent > 0}, false};
        watch->is_open = false;
        watch->last_acked = step->time;
        watch->reply_bytes = MIN(watch->reply_bytes + step->acked, 2 * LARGEST_BRIEF_REPLY);
    }
    /* In the midst of a transfer, the next ACK would be for data that was on its way anyway. */
    float quiet = step->time - watch->last_acked;
    bool is_turn = quiet >= REQUEST_QUIET ||
                   (watch->reply_bytes <= LARGEST_BRIEF_REPLY && !step->follows_full);
    if (step->sent && !watch->is_open && is_turn) {
        watch->start = step->time;
        watch->quiet = quiet;
        watch->reply_bytes = 0;
        watch->is_open = true;
    }
    return anchor;
}

struct anchor time_drain(const struct step *step, double held)
{
    if (!step->moved || step->is_acking || step->follows_turn || !step->has_new_echo ||
        step->gap < DRAIN_PAUSE || held < SHORTEST_HOLD || held >= step->gap ||
        step->gap - held > LONGEST_ANCHOR)
        return NO_ANCHOR;
    return (struct anchor){step->gap - held, {held / step->gap, log_feature(step->gap)}, true};
}
