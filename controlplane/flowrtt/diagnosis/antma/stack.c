/* Data packets: the NewDP rule, holes and retransmissions. */
#include <stdlib.h>
#include <string.h>

#include "loss.h"
#include "stack.h"

enum { FIRST_CAPACITY = 16, REORDERING_US = 3000 };

struct antma *antma_new(void)
{
    struct antma *antma = malloc(sizeof(*antma));
    if (antma) /* most flows never touch the pending ACKs, which are most of it */
        memset(antma, 0, offsetof(struct antma, pending));
    if (!antma || !(antma->ring = calloc(FIRST_CAPACITY, sizeof(struct entry)))) {
        free(antma);
        return NULL;
    }
    antma->capacity = FIRST_CAPACITY;
    antma->oldest = antma->counted = antma->top = antma->open_hole = 1;
    return antma;
}

void antma_free(struct antma *antma)
{
    if (antma)
        free(antma->ring);
    free(antma);
}

uint64_t first_copy(const struct antma *antma, uint32_t seq)
{
    uint64_t low = antma->oldest, high = antma->top;
    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        if (before(seq, entry_at(antma, middle)->highest))
            high = middle;
        else
            low = middle + 1;
    }
    return low < antma->top ? low : 0;
}

/* Grows the ring, or at its limit gives up on the oldest entry. */
static void make_room(struct antma *antma)
{
    uint64_t capacity = 2 * antma->capacity;
    /* Without ACKs nothing ever leaves, and only the last few RTTs matter. */
    uint64_t limit = antma->has_acks ? MAX_ENTRIES : MAX_ENTRIES / 8;
    struct entry *ring = capacity <= limit ? malloc(capacity * sizeof(*ring)) : NULL;
    if (ring) {
        for (uint64_t index = antma->oldest; index < antma->top; index++)
            ring[index & (capacity - 1)] = *entry_at(antma, index);
        free(antma->ring);
        antma->ring = ring;
        antma->capacity = capacity;
        return;
    }
    struct entry *oldest = entry_at(antma, antma->oldest);
    antma->forgotten += is_unresolved(antma, oldest) ? oldest->packets : 0;
    count_loss(antma, ++antma->oldest, 0);
}

static struct entry *push(struct antma *antma, const struct packet_event *packet, uint32_t seq,
                          uint32_t end)
{
    if (antma->top - antma->oldest == antma->capacity)
        make_room(antma);
    if (before(antma->highest, end))
        antma->highest = end;
    struct entry *entry = entry_at(antma, antma->top++);
    *entry = (struct entry){.time_us = packet->header.time_us,
                            .tsval = packet->tsval,
                            .seq = seq,
                            .end = end,
                            .highest = antma->highest,
                            .max_ack = antma->max_ack};
    return entry;
}

/* A retransmission comes at least an RTT after the hole, and has a later timestamp. */
static bool is_reordered(const struct antma *antma, const struct entry *hole,
                         const struct packet_event *packet)
{
    if (packet->header.flags & HAS_TIMESTAMP && packet->tsval != hole->tsval)
        return before(packet->tsval, hole->tsval);
    uint32_t soonest_us = antma->least_delay_us ? antma->least_delay_us : REORDERING_US;
    return (uint32_t)packet->header.time_us - hole->time_us < soonest_us;
}

/* Links the newest entry to the earlier ones for its bytes, and notes what that shows. */
static void note_copy(struct antma *antma, const struct packet_event *packet, struct entry *copy)
{
    struct entry *hole = NULL, *last = NULL;
    uint64_t superseded = 0;
    EACH_COPY (index, antma, copy->seq) {
        struct entry *earlier = entry_at(antma, index);
        if (earlier == copy)
            break;
        last = earlier;
        if (!holds(earlier, copy->seq))
            continue;
        if (earlier->flags & ENTRY_HOLE)
            hole = earlier;
        else if (!(earlier->flags & ENTRY_SUPERSEDED))
            superseded += MIN(earlier->packets, copy->packets);
        /* Of a super-packet, the rest may be sent again too. */
        if (!(earlier->flags & ENTRY_HOLE) &&
            (earlier->packets == 1 || !before(copy->end, earlier->end)))
            earlier->flags |= ENTRY_SUPERSEDED;
    }
    if (last && !last->next_copy)
        last->next_copy = antma->top - 1;

    if (hole && hole->unfilled && !superseded) {
        hole->unfilled -= MIN(hole->unfilled, packet->length);
        antma->holes_filled += is_reordered(antma, hole, packet) ? 0 : copy->packets;
        return;
    }
    copy->flags |= ENTRY_RETRANSMIT;
    if (superseded && before(antma->acked, copy->end))
        antma->superseded += superseded;
    else
        antma->late_copies += copy->packets;
}

static void update_max_ack(struct antma *antma)
{
    antma->open_hole = MAX(antma->open_hole, antma->oldest);
    while (antma->open_hole < antma->top && !entry_at(antma, antma->open_hole)->unfilled)
        antma->open_hole++;
    const struct entry *hole = entry_at(antma, antma->open_hole);
    antma->max_ack = antma->open_hole < antma->top ? hole->end - hole->unfilled : antma->highest;
}

uint64_t antma_refuse(struct antma *antma)
{
    uint64_t packets = 0;
    for (uint64_t index = antma->oldest; index < antma->top && !antma->is_refused; index++) {
        struct entry *entry = entry_at(antma, index);
        if (is_unresolved(antma, entry)) {
            entry->flags |= ENTRY_SUPERSEDED;
            packets += entry->packets;
        }
    }
    antma->is_refused = true;
    return packets;
}

void antma_reset(struct antma *antma, const struct packet_event *reset)
{
    /* A reset that answers a segment has no ACK flag, unlike one that aborts (RFC 9293, 3.5.2). */
    antma->refusals += !(reset->tcp_flags & TCP_ACK);
    antma->cut_off += antma_refuse(antma);
    antma->is_reset = true;
}

void antma_data(struct antma *antma, const struct packet_event *packet)
{
    uint32_t seq = packet->seq, end = seq + packet->length + (packet->tcp_flags & TCP_FIN);
    /* Without the ACKs, a byte that is sent again is taken for a probe or a keep-alive. */
    bool is_probe =
        packet->length == 1 && !antma->has_acks && antma->top > 1 && before(seq, antma->highest);
    antma->cut_off += antma->is_refused && antma->is_reset ? packet->packets : 0;
    if (antma->is_refused || is_probe)
        return;
    if (antma->top == 1)
        antma->highest = antma->acked = antma->blind_until = seq;
    if (before(antma->highest, seq)) {
        struct entry *hole = push(antma, packet, antma->highest, seq);
        hole->flags = ENTRY_HOLE;
        hole->unfilled = hole->end - hole->seq;
    }
    bool is_new = !before(seq, antma->highest);
    struct entry *entry = push(antma, packet, seq, end);
    entry->packets = packet->packets;
    if (!is_new)
        note_copy(antma, packet, entry);
    update_max_ack(antma);
    entry->max_ack = antma->max_ack;
}

/* The first retransmission of that byte, or 0. */
static uint64_t retransmission_of(const struct antma *antma, uint32_t seq)
{
    EACH_COPY (index, antma, seq) {
        const struct entry *entry = entry_at(antma, index);
        if (entry->flags & ENTRY_RETRANSMIT && holds(entry, seq))
            return index;
    }
    return 0;
}

/* An ACK that echoes the original shows that a retransmission was needless (RFC 3522). So was a
 * tail loss probe just before it, of which a busy receiver may say nothing: it can answer two
 * duplicates with one D-SACK.
 */
static void note_needless(struct antma *antma, const struct packet_event *packet)
{
    if (!(packet->header.flags & HAS_TIMESTAMP) || !before(antma->acked, packet->ack))
        return;
    uint64_t index = retransmission_of(antma, antma->acked);
    struct entry *copy = entry_at(antma, index), *probe = entry_at(antma, index - 1);
    if (!index || !before(packet->tsecr, copy->tsval))
        return;
    antma->echoed_originals += !(copy->flags & ENTRY_NEEDLESS);
    if (index > antma->oldest &&
        (probe->flags & (ENTRY_RETRANSMIT | ENTRY_NEEDLESS)) == ENTRY_RETRANSMIT &&
        probe->end == probe->highest && before(copy->seq, probe->seq)) {
        probe->flags |= ENTRY_NEEDLESS;
        antma->echoed_originals++;
    }
}

void note_acknowledged(struct antma *antma, const struct packet_event *packet)
{
    note_needless(antma, packet);
    if (before(antma->acked, packet->ack))
        antma->acked = packet->ack;
    /* The receiver has bytes that we never saw: the capture missed them. That is no loss, but
     * max_ack is wrong in every entry so far.
     */
    while (before(antma->max_ack, packet->ack) && antma->open_hole < antma->top) {
        entry_at(antma, antma->open_hole)->unfilled = 0;
        antma->blind_until = antma->highest;
        update_max_ack(antma);
    }
    while (antma->oldest < antma->counted &&
           !before(antma->acked, entry_at(antma, antma->oldest)->end))
        antma->oldest++;
}
