/* The loss and queueing of many flows together. */
#pragma once
#include "diagnosis/faults.h"
#include "interface.h"

/* A mean that is weighted by packets. */
struct mean {
    double sum, packets;
};

/* Every member is a double, so that add_losses can treat the struct as an array. The sums can fall
 * as well as rise, because a loss may be taken back.
 */
struct losses {
    double flows, packets, lost[2];
    struct mean queue_ms[2], least_rtt_ms;
};

static inline void add_losses(struct losses *total, const struct losses *part, double sign)
{
    for (size_t n = 0; n < sizeof(*total) / sizeof(double); n++)
        ((double *)total)[n] += sign * ((const double *)part)[n];
}

static inline struct mean weighed(float value, double packets)
{
    return isnan(value) ? (struct mean){0} : (struct mean){value * packets, packets};
}

static inline float mean_of(struct mean mean)
{
    return mean.packets >= 1 ? fmax(0, mean.sum / mean.packets) : NAN;
}

static inline struct losses losses_of(const struct diagnosis_row *row)
{
    double packets = row->data_packets;
    return (struct losses){
        1,
        packets,
        {row->lost_near, row->lost_far},
        {weighed(row->near_queue_ms, packets), weighed(row->far_queue_ms, packets)},
        weighed(row->min_rtt_ms, packets),
    };
}

static inline struct losses with_sides_swapped(const struct losses *losses)
{
    return (struct losses){losses->flows,
                           losses->packets,
                           {losses->lost[1], losses->lost[0]},
                           {losses->queue_ms[1], losses->queue_ms[0]},
                           losses->least_rtt_ms};
}

static inline struct loss_figures figures_of(const struct losses *losses)
{
    float first_ms = mean_of(losses->queue_ms[0]), second_ms = mean_of(losses->queue_ms[1]);
    float least_ms = mean_of(losses->least_rtt_ms);
    uint8_t faults = find_faults(losses->packets, losses->lost[0], first_ms, least_ms) |
                     find_faults(losses->packets, losses->lost[1], second_ms, least_ms) << 2;
    return (struct loss_figures){
        fmax(0, losses->flows),
        fmax(0, losses->packets),
        fmax(0, losses->lost[0]),
        fmax(0, losses->lost[1]),
        first_ms,
        second_ms,
        losses->packets > 0 ? faults : UNKNOWN_FAULTS,
    };
}
