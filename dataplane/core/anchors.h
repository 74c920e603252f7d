/* Anchors, for a flow whose reverse direction is not seen. An anchor is a pair of the flow's
 * packets in which the first caused the second, so they lie at least an RTT apart. Anchors give
 * mice an RTT, and give larger flows a starting value for their tracker.
 *
 * A run is the data that a host sends before it has to wait. The peer answers a run either with
 * data, which we see as a higher ACK number, or with ACKs, which we see as more data after a whole
 * flight. Only runs that start with nothing in flight are timed: the first few after the handshake,
 * and any run after a pause.
 *
 * The search keeps its state in the unused `struct flow` of the unseen direction, so it needs no
 * extra memory. Tolerated race: if that direction's first packet arrives on another CPU at the same
 * instant, its first rate or probe may be wrong.
 */
#pragma once
#include "events.h"
#include "flows.h"

enum {
    ANCHOR_PAUSE_US = 200000,
    LONGEST_ANCHOR_US = 1000000,
    INITIAL_WINDOW = 10,    /* segments (RFC 6928) */
    OLD_INITIAL_WINDOW = 3, /* RFC 3390 */
    SMALLEST_FULL_SEGMENT = 500,
    OPENING_TURNS = 3,
};

enum search_flag {
    SEARCH_TURNS_LEFT = 3, /* two bits that count the opening turns that are left */
    SEARCH_MAY_START = 4,  /* nothing is in flight, so the next data starts a run */
    SEARCH_GREETS = 8,     /* the run is one of the first two turns */
    SEARCH_ASKS = 16,      /* the run came straight after a pause */
    SEARCH_JOINED = 32,    /* the run is the first that we saw, so it may have begun earlier */
};

INLINE void send_anchor(const struct segment *segment, enum anchor_kind kind, uint32_t delay_us)
{
    struct anchor_event event = {flow_event(segment), MAX(delay_us, 1), segment->tsval,
                                 segment->tsecr, 0};
    event.header.kind = EVENT_ANCHOR;
    event.header.flags = kind;
    SEND(event);
}

/* Whether this data was sent in answer to the first ACKs of the run. */
INLINE bool follows_acks(const struct segment *segment, const struct anchor_search *search,
                         uint32_t gap_us, uint32_t run_us)
{
    if (segment->options & HAS_TIMESTAMP && !(search->flags & SEARCH_JOINED))
        return (uint16_t)segment->tsecr != search->tsecr;
    return gap_us > run_us / 2 && search->segments >= OLD_INITIAL_WINDOW;
}

/* A sender that ran out of data waited for its application, and not for ACKs. */
INLINE bool was_whole_flight(const struct anchor_search *search)
{
    if (search->flags & SEARCH_JOINED)
        return search->length && search->segments == INITIAL_WINDOW;
    bool is_opening = search->flags & (SEARCH_GREETS | SEARCH_TURNS_LEFT);
    return search->length && search->segments >= (is_opening ? OLD_INITIAL_WINDOW : INITIAL_WINDOW);
}

INLINE void end_run(const struct segment *segment, struct anchor_search *search, uint32_t seen,
                    uint32_t gap_us)
{
    uint32_t run_us = (uint32_t)segment->now_us - search->start_us;
    enum anchor_kind kind = ANCHOR_NONE;
    if (seen & SEEN_RETRANSMISSION || gap_us > LONGEST_ANCHOR_US || run_us > LONGEST_ANCHOR_US) {
        /* Whatever comes next may have waited for a timer. */
    } else if (seen & SEEN_NEW_ACK) {
        if (search->flags & (SEARCH_GREETS | SEARCH_ASKS))
            kind = search->flags & SEARCH_GREETS ? ANCHOR_GREETING : ANCHOR_REQUEST;
    } else if (seen & SEEN_NEW_DATA && follows_acks(segment, search, gap_us, run_us)) {
        if (was_whole_flight(search))
            kind = ANCHOR_FLIGHT;
    } else {
        return;
    }
    search->segments = 0;
    if (kind != ANCHOR_NONE)
        send_anchor(segment, kind, run_us);
}

INLINE void extend_run(const struct segment *segment, struct anchor_search *search, bool asks)
{
    uint32_t length = MIN(segment->length, TYPICAL_PAYLOAD),
             turns = search->flags & SEARCH_TURNS_LEFT;
    if (search->flags & SEARCH_MAY_START && !search->segments) {
        search->start_us = segment->now_us;
        search->tsecr = segment->tsecr;
        search->length = length >= SMALLEST_FULL_SEGMENT ? length : 0;
        search->flags = (turns ? turns - 1 : 0) | (turns > 1 ? SEARCH_GREETS : 0) |
                        (asks ? SEARCH_ASKS : 0) |
                        (search->packets ? 0 : search->flags & SEARCH_JOINED);
    } else if (!search->segments) {
        return;
    }
    if (length != search->length)
        search->length = 0;
    search->segments = MIN(search->segments + MAX(segment->length / TYPICAL_PAYLOAD, 1), 255);
}

INLINE void start_search(struct anchor_search *search, bool saw_handshake)
{
    search->flags = SEARCH_MAY_START | (saw_handshake ? OPENING_TURNS : SEARCH_JOINED);
}

/* Must be called before advance_flow(). `last_us` is the time of the flow's previous packet. */
STAGE int search_for_anchors(const struct segment *segment, struct anchor_search *search,
                             uint64_t last_us, uint32_t seen)
{
    if (!segment || !search)
        return 0;
    uint32_t gap_us =
        last_us ? MIN(elapsed_us(segment->now_us, last_us), 2 * LONGEST_ANCHOR_US) : 0;
    bool paused = gap_us >= ANCHOR_PAUSE_US, is_answered = last_us && seen & SEEN_NEW_ACK;
    if (search->segments)
        end_run(segment, search, seen, gap_us);
    if (paused || (is_answered && search->flags & SEARCH_TURNS_LEFT))
        search->flags |= SEARCH_MAY_START;
    else if (search->flags & SEARCH_JOINED && last_us)
        search->flags &= ~SEARCH_MAY_START;
    if (seen & SEEN_NEW_DATA) {
        extend_run(segment, search, paused && !is_answered);
        search->flags &= ~SEARCH_MAY_START;
    }
    return 0;
}
