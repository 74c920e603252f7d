/* Anchors that start at a pause, when nothing is in flight. */
#pragma once
#include "step.h"

/* From the first data after a pause to the first that echoes a new timestamp. */
struct echo_watch {
    double start;
    float pause, segments;
    bool is_open;
};

/* From the start of one flight of slow start to the next (Jiang and Dovrolis, 2002). */
struct flight_watch {
    double start;
    float span, segments, earlier_segments;
    uint32_t packets, number; /* 0 while no slow start is being followed */
};

/* From a request to the first ACK of its reply. */
struct request_watch {
    double start, last_acked;
    float quiet;
    uint32_t reply_bytes;
    bool is_open;
};

struct anchor time_echo(struct echo_watch *watch, const struct step *step, bool was_idle);
struct anchor time_flight(struct flight_watch *watch, const struct step *step, bool was_idle);
struct anchor time_request(struct request_watch *watch, const struct step *step);

/* After idle time, a sender echoes the timestamp of the ACK for its last packet. How long it has
 * held that ACK, taken from the idle time, is that packet's RTT. A request would have replaced the
 * timestamp.
 */
struct anchor time_drain(const struct step *step, double held);
