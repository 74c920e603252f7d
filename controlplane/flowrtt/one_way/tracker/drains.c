/* After an idle time, a sender echoes the timestamp of the ACK for its last packet.
 *
 * TSval - TSecr of a packet that answers an ACK at once is a lag that converts the
 * receiver's clock to the time at which the sender got the ACK, which gives that packet's RTT.
 */
#include <stdlib.h>

#include "clues.h"

enum {
    PROMPT_TICKS = 1,
    SHORTEST_IDLE_MS = 400, /* so that nothing was still in flight */
    SHORTEST_HOLD_MS = 100,
    CALIBRATION_US = 500000,
};

static bool keeps_pace(uint32_t ticks, uint64_t elapsed_us)
{
    return llabs((int64_t)ticks * 1000 - (int64_t)elapsed_us) < (int64_t)elapsed_us / 4;
}

void follow_echo_clock(struct echo_clock *clock, const struct arrival_event *arrival,
                       const struct arrival_event *previous)
{
    /* The packet just before echoed an older ACK, so this one's has only now arrived. */
    if (!(arrival->header.flags & ARRIVAL_TIMESTAMP) || arrival->tsecr == previous->tsecr ||
        arrival->tsval - previous->tsval > PROMPT_TICKS)
        return;
    uint64_t now_us = arrival->header.time_us;
    if (!clock->first_us) {
        clock->first_us = now_us;
        clock->first_tsval = arrival->tsval;
        clock->first_tsecr = arrival->tsecr;
    } else if (!clock->ticks_in_ms && elapsed_us(now_us, clock->first_us) > CALIBRATION_US) {
        uint64_t elapsed = now_us - clock->first_us;
        clock->ticks_in_ms = keeps_pace(arrival->tsval - clock->first_tsval, elapsed) &&
                             keeps_pace(arrival->tsecr - clock->first_tsecr, elapsed);
    }
    clock->prompt_lag = arrival->tsval - arrival->tsecr;
}

int32_t held_ms(const struct echo_clock *clock, const struct arrival_event *arrival)
{
    int32_t held = arrival->tsval - arrival->tsecr - clock->prompt_lag;
    return clock->ticks_in_ms ? MAX(held, 0) : -1;
}

uint32_t time_drain(const struct echo_clock *clock, const struct arrival_event *arrival,
                    const struct arrival_event *previous)
{
    int32_t idle_ms = arrival->tsval - previous->tsval, held = held_ms(clock, arrival);
    if (idle_ms < SHORTEST_IDLE_MS || held < SHORTEST_HOLD_MS || held >= idle_ms)
        return 0;
    return MIN(idle_ms - held, 1 << 20) * 1000;
}
