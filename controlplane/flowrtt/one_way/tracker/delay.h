/* The change in delay that TCP timestamps show: that of (time seen - timestamp x tick), by the
 * clock of the host that sends the data.
 *
 * In ACKs that is the TSecr, and it covers the data's whole way and the ACK's way to us. In data it
 * is the TSval, which covers only the way to us: a queue behind us does not show. The ACKs' way
 * back to the sender is added from the TSecr of packets that answered an ACK at once, as long as
 * the receiver's clock runs steadily. That of macOS does not.
 */
#pragma once
#include "clock.h"

enum { DELAY_SAMPLES = 32, DELAY_FLOOR_READINGS = 8, LAG_CHANGES = 5 };

/* The delays of one reading, relative to its first. */
struct delay_samples {
    struct moment first;
    double tick;
    uint32_t offered, count, stride;
    float sum, least;
    float kept[DELAY_SAMPLES]; /* evenly spread */
};

/* The TSval and TSecr of one packet. */
struct echo {
    double own_ticks, peer_ticks;
};

/* The ACKs' way back to the sender. */
struct return_path {
    struct echo prompt,
        quickest; /* of the last reading that had a prompt packet, and of this one */
    bool has_prompt, has_quickest;
    float changes[LAG_CHANGES];
    uint32_t change_count;
    float change; /* in all */
};

struct delay_watch {
    struct host_clock own, peer;
    struct delay_samples of_acks, of_data;
    struct return_path back;
    struct moment floors[DELAY_FLOOR_READINGS];
    uint32_t floor_count;
};

struct delay_reading {
    bool is_known;
    struct moment
        typical; /* a packet with this time and timestamp would have had the median delay */
    float spread, above_least, above_floor, mean_above;
    float below, above; /* from the median to the 10th and the 90th percentile */
    float return_change;
    float
        lag_trend; /* per reading. Steadily below 0, it shows that the sender's clock loses time */
};

INLINE const struct host_clock *senders_clock(const struct delay_watch *watch, bool is_acking)
{
    return is_acking ? &watch->peer : &watch->own;
}

/* The packet on that clock. */
INLINE struct moment moment_of(const struct delay_watch *watch, const struct step *step)
{
    if (step->is_acking)
        return (struct moment){step->time, step->peer_ticks};
    return (struct moment){step->time + watch->back.change, step->own_ticks};
}

void follow_delay(struct delay_watch *watch, const struct step *step);

/* How long the sender had held its latest ACK when it sent this, or -1 if we cannot tell. */
double held_time(const struct delay_watch *watch, const struct step *step);

struct delay_reading read_delay(struct delay_watch *watch, bool is_acking);
