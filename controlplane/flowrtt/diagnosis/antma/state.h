/* ANTMA's state. Entries have ever-growing indices into a ring; 0 is none. */
#pragma once
#include "antma.h"

enum { MAX_ENTRIES = 1 << 15, MAX_PENDING_ACKS = 64, LONGEST_CHAIN = 1024 };

enum entry_flag {
    ENTRY_HOLE = 1, /* no packet, but bytes that were skipped */
    ENTRY_RETRANSMIT = 2,
    ENTRY_RECEIVED = 4, /* certainly */
    ENTRY_LOST = 8,     /* certainly */
    ENTRY_SUPERSEDED = 16,
    ENTRY_NEEDLESS = 32, /* and counted as such */
};

struct entry {
    uint64_t next_copy; /* a later packet that starts within this one's bytes */
    uint32_t time_us, tsval, seq, end;
    uint32_t highest;  /* the highest end so far */
    uint32_t max_ack;  /* the highest ACK that it can have caused */
    uint32_t unfilled; /* of a hole's bytes */
    uint16_t packets;
    uint8_t flags;
};

/* An ACK that has no match yet. Its possible matches are the entries from first to last that
 * rules M1 and M5 do not exclude.
 */
struct pending_ack {
    uint64_t first, last, time_us;
    uint32_t ack, next_ack;
    bool is_caused;
};

struct antma {
    struct entry *ring;
    uint64_t capacity;
    /* The ring holds the entries from `oldest` up to `top`. Those before `counted` have left the
     * paper's stack, and stay only so that a retransmission can be traced to them.
     */
    uint64_t oldest, counted, top;
    uint64_t open_hole; /* no hole before this entry is unfilled */
    uint32_t highest, max_ack, acked, least_delay_us;
    uint32_t blind_until; /* the capture may have missed data before this sequence number */

    struct pending_ack previous;
    uint32_t pending_count;
    uint16_t previous_window;
    bool has_acks, is_reset, is_refused;

    /* In packets. */
    uint64_t certainly_lost, possibly_lost, acks_missing_min, acks_missing_max; /* the paper's */
    uint64_t superseded, late_copies, dsacks, echoed_originals, holes_filled, forgotten;
    /* The packets that a reset left unacknowledged, and the resets that show that one arrived. */
    uint64_t cut_off, refusals;

    struct pending_ack pending[MAX_PENDING_ACKS]; /* last: see antma_new() */
};

INLINE struct entry *entry_at(const struct antma *antma, uint64_t index)
{
    return &antma->ring[index & (antma->capacity - 1)];
}

INLINE bool holds(const struct entry *entry, uint32_t seq)
{
    return seq - entry->seq < entry->end - entry->seq;
}

INLINE bool is_unresolved(const struct antma *antma, const struct entry *entry)
{
    return !(entry->flags & (ENTRY_HOLE | ENTRY_SUPERSEDED)) && before(antma->acked, entry->end);
}
