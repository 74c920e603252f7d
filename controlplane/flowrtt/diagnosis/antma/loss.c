#include "loss.h"

/* CR1: it has been acknowledged, and no other copy can have been the one. */
static bool is_received(const struct antma *antma, const struct entry *entry)
{
    return entry->flags & ENTRY_RECEIVED ||
           (!(entry->flags & (ENTRY_RETRANSMIT | ENTRY_SUPERSEDED)) &&
            !before(antma->acked, entry->end));
}

void count_loss(struct antma *antma, uint64_t end, uint32_t acks)
{
    uint64_t data = 0, received = 0, lost = 0;
    for (; antma->counted < end; antma->counted++) {
        const struct entry *entry = entry_at(antma, antma->counted);
        data += entry->packets;
        lost += !!(entry->flags & ENTRY_LOST);
        received += is_received(antma, entry) ? entry->packets : 0;
    }
    antma->possibly_lost += data - MIN(data, MAX(acks, received));
    antma->acks_missing_min += received - MIN(received, acks);
    antma->acks_missing_max += data - MIN(data, acks + lost);
}

static uint64_t excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

struct loss antma_loss(const struct antma *antma)
{
    uint64_t unresolved = antma->forgotten, uncounted = 0, evident = 0;
    for (uint64_t index = antma->oldest; index < antma->top; index++) {
        const struct entry *entry = entry_at(antma, index);
        unresolved += is_unresolved(antma, entry) ? entry->packets : 0;
        evident += (entry->flags & (ENTRY_LOST | ENTRY_SUPERSEDED)) == ENTRY_LOST &&
                   is_unresolved(antma, entry);
        uncounted += index >= antma->counted ? entry->packets : 0;
    }
    uint64_t needless = MAX(excess(antma->dsacks, antma->late_copies), antma->echoed_originals);
    /* Of all the copies of some acknowledged bytes, one arrived, and one more for each D-SACK.
     * With delayed ACKs that is far tighter than the paper's bound.
     */
    uint64_t by_copies = excess(antma->superseded + antma->late_copies, antma->dsacks) + unresolved;
    struct loss loss = {
        .near = antma->holes_filled,
        .far = excess(antma->superseded, needless) + evident,
        .far_max = MIN(by_copies, antma->possibly_lost + uncounted) +
                   excess(antma->cut_off, antma->refusals),
        .acks_missing_min = antma->acks_missing_min,
        .acks_missing_max = antma->acks_missing_max + uncounted,
        .has_acks = antma->has_acks,
    };
    /* Reordering, which the rules take for loss, shows as needless retransmissions or none. */
    loss.far_min = MIN(antma->certainly_lost, loss.far);
    if (antma->has_acks) {
        loss.far_max = MAX(loss.far_max, loss.far_min);
        loss.far = MIN(loss.far, loss.far_max);
    }
    return loss;
}
