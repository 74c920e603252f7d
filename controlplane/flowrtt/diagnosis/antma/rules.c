/* ACKs: the paper's rules, by their names there. */
#include <string.h>

#include "loss.h"
#include "stack.h"

static bool can_have_caused(const struct antma *antma, uint64_t index,
                            const struct pending_ack *ack)
{
    const struct entry *entry = entry_at(antma, index);
    return !(entry->flags & (ENTRY_HOLE | ENTRY_LOST)) && entry->seq != ack->ack /* M1 */ &&
           !before(entry->max_ack, ack->ack) /* M3 */ && entry->seq != ack->next_ack /* M5 */;
}

/* False if no possible match is left. */
static bool narrow(const struct antma *antma, struct pending_ack *ack)
{
    ack->first = MAX(ack->first, antma->counted);
    while (ack->first <= ack->last && !can_have_caused(antma, ack->first, ack))
        ack->first++;
    while (ack->first < ack->last && !can_have_caused(antma, ack->last, ack))
        ack->last--;
    return ack->first <= ack->last;
}

/* CL: the receiver still asks for bytes that passed before whatever caused this ACK. */
static void find_lost(struct antma *antma, const struct pending_ack *ack)
{
    EACH_COPY (index, antma, ack->ack) {
        struct entry *entry = entry_at(antma, index);
        if (index < ack->first && entry->seq == ack->ack &&
            !(entry->flags & (ENTRY_HOLE | ENTRY_LOST))) {
            entry->flags |= ENTRY_LOST;
            antma->certainly_lost++;
        }
    }
}

/* CR2: the ACK number has moved on, so if only one copy can have done that, it arrived. Then M6:
 * the ACKs that asked for it were caused before it.
 */
static void find_received(struct antma *antma, const struct pending_ack *earlier)
{
    uint64_t only = 0, count = 0;
    EACH_COPY (index, antma, earlier->ack) {
        const struct entry *entry = entry_at(antma, index);
        if (holds(entry, earlier->ack) && !(entry->flags & (ENTRY_HOLE | ENTRY_LOST))) {
            only = index;
            count++;
        }
    }
    if (count != 1 || entry_at(antma, only)->seq != earlier->ack)
        return;
    entry_at(antma, only)->flags |= ENTRY_RECEIVED;
    for (struct pending_ack *ack = antma->pending; ack < antma->pending + antma->pending_count;
         ack++)
        if (ack->ack == earlier->ack)
            ack->last = MIN(ack->last, only - 1);
}

/* Takes the first `count` ACKs, and the entries before `end`, off the stack. */
static void clean_up(struct antma *antma, uint32_t count, uint64_t end)
{
    uint32_t caused = 0;
    for (uint32_t n = 0; n < count; n++)
        caused += antma->pending[n].is_caused;
    count_loss(antma, end, caused);
    antma->pending_count -= count;
    memmove(antma->pending, antma->pending + count, antma->pending_count * sizeof(*antma->pending));
}

/* M4, then Match, Match Update (through M2, M4 and `counted`) and Match Cleanup. */
static void match(struct antma *antma, match_sink sink, void *context)
{
    struct pending_ack *pending = antma->pending;
    for (uint32_t n = antma->pending_count - 1; n--;) {
        uint64_t latest = pending[n + 1].last - (pending[n + 1].is_caused && pending[n + 1].last);
        pending[n].last = MIN(pending[n].last, latest);
    }
    uint32_t matched = 0;
    for (uint32_t n = 0; n < antma->pending_count; n++) {
        if (!narrow(antma, &pending[n]) || pending[n].first != pending[n].last)
            continue;
        if (!pending[n].is_caused && (!n || pending[n - 1].last >= pending[n].first))
            continue;
        int32_t delay_us =
            (uint32_t)pending[n].time_us - entry_at(antma, pending[n].first)->time_us;
        if (delay_us > 0) {
            antma->least_delay_us = MIN(antma->least_delay_us - 1, (uint32_t)delay_us - 1) + 1;
            sink(context, pending[n].time_us, delay_us);
        }
        matched = n + 1;
    }
    if (matched)
        clean_up(antma, matched, pending[matched - 1].first + 1);
}

void antma_ack(struct antma *antma, const struct packet_event *packet, match_sink sink,
               void *context)
{
    /* Even an ACK that was overtaken shows that a retransmission was needless. */
    antma->dsacks += !!(packet->header.flags & HAS_DSACK);
    if (antma->top == 1 || before(packet->ack, antma->acked))
        return;
    antma->has_acks = true;
    struct pending_ack previous = antma->previous;
    bool moves_on = packet->ack != antma->acked;
    /* NewACK, with M2. */
    struct pending_ack ack = {
        .first = previous.first + previous.is_caused,
        .last = antma->top - 1,
        .time_us = packet->header.time_us,
        .ack = packet->ack,
        .next_ack = packet->ack,
        .is_caused = moves_on || (!packet->length && !(packet->tcp_flags & TCP_FIN) &&
                                  packet->window <= antma->previous_window),
    };
    antma->previous_window = packet->window;
    if (moves_on && previous.ack == antma->acked)
        find_received(antma, &previous);
    note_acknowledged(antma, packet);
    if (!packet->window)
        antma_refuse(antma);
    antma->is_refused = !packet->window;
    /* We cannot place an ACK for data from before the capture, or for data that it missed. */
    if (!before(antma->blind_until, ack.ack) || before(antma->highest, ack.ack) ||
        !narrow(antma, &ack))
        return;
    antma->previous = ack;
    if (ack.is_caused)
        find_lost(antma, &ack);

    if (antma->pending_count)
        antma->pending[antma->pending_count - 1].next_ack = ack.ack;
    if (antma->pending_count == MAX_PENDING_ACKS) {
        antma->pending[0].is_caused = false; /* its cause may stay on the stack */
        clean_up(antma, 1, antma->pending[0].first);
    }
    antma->pending[antma->pending_count++] = ack;
    if (moves_on || ack.first == ack.last)
        match(antma, sink, context);
    /* Disjunct detection: no earlier ACK can reach this one's possible matches. */
    uint32_t earlier = antma->pending_count - 1;
    if (antma->pending_count > 1 && antma->pending[earlier - 1].last < ack.first)
        clean_up(antma, earlier, ack.first);
}
