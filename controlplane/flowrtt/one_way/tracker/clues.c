/* Runs the detectors of clues over a flow's arrivals. */
#include <stdlib.h>
#include <string.h>

#include "clues.h"

enum { SHORTEST_PAUSE_US = 10000, LONG_IDLE_US = 200000 };

struct clue_finder {
    struct arrival_event previous;
    uint64_t marked_us; /* the first CE that the sender has not answered */
    bool acks_came_mid_flight;
    struct sent_log sent;
    struct echo_clock clock;
    struct pause_watch pause;
};

struct clue_finder *clue_finder_new(void)
{
    return calloc(1, sizeof(struct clue_finder));
}

void clue_finder_free(struct clue_finder *finder)
{
    free(finder);
}

static void note(struct clue_reading *reading, enum clue_kind kind, uint64_t rtt_us)
{
    if (rtt_us && reading->count < MAX_CLUES)
        reading->clues[reading->count++] = (struct clue){rtt_us / 1e6f, kind};
}

/* The receiver echoes a CE mark, and the sender answers the echo with CWR. */
static uint64_t time_ecn(struct clue_finder *finder, const struct event_header *header)
{
    uint64_t rtt_us = 0;
    if (header->flags & ARRIVAL_CWR && finder->marked_us) {
        rtt_us = elapsed_us(header->time_us, finder->marked_us);
        finder->marked_us = 0;
    }
    if (header->flags & ARRIVAL_CE && !finder->marked_us)
        finder->marked_us = header->time_us;
    return rtt_us;
}

/* Either the sender sat on an ACK, or it sent a whole write without waiting for any. */
static bool was_idle(const struct clue_finder *finder, const struct arrival_event *arrival,
                     uint64_t gap_us)
{
    int64_t held = held_ms(&finder->clock, arrival);
    return held * 2000 > (int64_t)gap_us ||
           (finder->previous.length < arrival->length && !finder->acks_came_mid_flight);
}

void find_clues(struct clue_finder *finder, const struct arrival_event *arrivals, size_t count,
                struct clue_reading *reading)
{
    struct arrival_event *previous = &finder->previous;
    for (const struct arrival_event *arrival = arrivals; arrival < arrivals + count; arrival++) {
        if (arrival->header.flags & ARRIVAL_AFTER_GAP || !previous->header.time_us) {
            *previous = *arrival;
            finder->marked_us = finder->sent.count = finder->pause.calm_us = 0;
        }
        uint64_t gap_us = elapsed_us(arrival->header.time_us, previous->header.time_us);
        bool resent = finder->sent.count && before(arrival->seq, finder->sent.next_seq);
        bool idle = gap_us >= SHORTEST_PAUSE_US && was_idle(finder, arrival, gap_us);
        reading->pauses += gap_us >= SHORTEST_PAUSE_US;
        reading->idle_pauses += idle;
        finder->acks_came_mid_flight =
            gap_us < SHORTEST_PAUSE_US &&
            (finder->acks_came_mid_flight || arrival->tsecr != previous->tsecr);

        follow_echo_clock(&finder->clock, arrival, previous);
        note(reading, CLUE_RETRANSMISSION, time_retransmission(&finder->sent, arrival));
        note(reading, CLUE_ECN, time_ecn(finder, &arrival->header));
        note(reading, CLUE_DRAIN, resent ? 0 : time_drain(&finder->clock, arrival, previous));
        /* A queue before us would fill in the pause, but not in the sender's timestamps. */
        if (finder->clock.ticks_in_ms && !before(arrival->tsval, previous->tsval))
            gap_us = (arrival->tsval - previous->tsval) * 1000ull;
        note(reading, CLUE_PROBE_RTT,
             time_probe_rtt(&finder->pause, MIN(gap_us, 1 << 30),
                            resent || (idle && gap_us > LONG_IDLE_US)));
        *previous = *arrival;
    }
}
