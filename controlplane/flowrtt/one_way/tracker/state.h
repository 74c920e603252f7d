/* All that a tracker remembers of its flow. */
#pragma once
#include "activity.h"
#include "ecn.h"
#include "history.h"
#include "losses.h"
#include "pauses.h"
#include "probe_rtt.h"
#include "quic.h"
#include "rhythm.h"
#include "turns.h"

/* These time pairs of packets, so they start again when samples have been lost. */
struct detectors {
    struct echo_watch echo;
    struct flight_watch flight;
    struct request_watch request;
    struct turn_watch turn;
    struct hole_watch hole;
    struct ecn_watch ecn;
    struct probe_rtt_watch probe_rtt;
};

/* The anchor that the flow had before its tracker. */
struct opening {
    struct anchor anchor;
    double time;
    struct echo echo;
    bool is_new; /* its history does not have it yet */
};

struct tracker {
    uint64_t start_us, latest_us, read_us;
    struct flow_hints hints;
    struct opening opening;
    struct activity activity;
    struct delay_watch delay;
    struct detectors detectors;
    uint32_t kept_count, stride, skipped;
    bool had_sack, is_quic;
    struct rhythm rhythm;           /* the members before this one are used for every packet */
    struct profile lasting_profile; /* a moving average over the readings */
    float last_rate, peak_rate, usual_rate, usual_losses;
    float clocked_readings, clocked_window, sure_window; /* see note_ack_clocking() */
    const struct host_clock *clock;                      /* the clock that the histories go by */
    uint32_t clock_restarts;            /* how often that clock had restarted at the last reading */
    uint32_t kept_times_us[KEPT_TIMES]; /* the low bits */
    /* Last, because many flows leave most of these unwritten, which then takes no memory. */
    struct history histories[SOURCE_LEGS];
    struct quic_watch quic;
    struct sent_log sent;
};

INLINE int histories_in_use(const struct tracker *tracker)
{
    return tracker->is_quic ? SOURCE_LEGS : SOURCE_REMAINDERS;
}

INLINE double seconds_at(const struct tracker *tracker, uint64_t time_us)
{
    return (int64_t)(time_us - tracker->start_us) / 1e6;
}
