/* A sender retransmits one RTT after sending the segments whose ACKs revealed the loss. */
#include "clues.h"

enum { MILESTONE_US = 400, DUPLICATE_ACKS = 3 };

/* How long ago `seq` first passed, or would have had it not been lost. 0 if unknown. */
static uint32_t age_of(const struct sent_log *log, uint32_t seq, uint32_t now_us)
{
    uint32_t low = log->count - MIN(log->count, MILESTONES), high = log->count;
    if (before(seq, log->seq[low % MILESTONES]) || !before(seq, log->next_seq))
        return 0;
    while (high - low > 1) {
        uint32_t middle = low + (high - low) / 2;
        *(before(seq, log->seq[middle % MILESTONES]) ? &high : &low) = middle;
    }
    return now_us - log->time_us[low % MILESTONES];
}

uint32_t time_retransmission(struct sent_log *log, const struct arrival_event *arrival)
{
    uint32_t now_us = arrival->header.time_us, seq = arrival->seq;
    if (!log->count || !before(seq, log->next_seq)) {
        if (!log->count || now_us - log->time_us[(log->count - 1) % MILESTONES] >= MILESTONE_US) {
            /* A hole takes the time of the segment after it. */
            log->seq[log->count % MILESTONES] = log->count ? log->next_seq : seq;
            log->time_us[log->count++ % MILESTONES] = now_us;
        }
        log->next_seq = seq + arrival->length;
        log->newest_tsval = arrival->tsval;
        if (log->count == 1 || log->next_seq - log->resent_until > 1 << 30)
            log->resent_until = log->seq[(log->count - MIN(log->count, MILESTONES)) % MILESTONES];
        return 0;
    }
    bool reordered =
        arrival->header.flags & ARRIVAL_TIMESTAMP && before(arrival->tsval, log->newest_tsval);
    if (reordered || before(seq, log->resent_until)) /* a second retransmission is later still */
        return 0;
    log->resent_until = seq + arrival->length;

    /* It takes three duplicate ACKs, or one and then a quarter of an RTT (RFC 8985). A timeout
     * has no later segment to go by, and gives 0.
     */
    uint32_t segment = MIN(arrival->length, TYPICAL_PAYLOAD);
    uint32_t after_one = age_of(log, seq + segment, now_us);
    uint32_t after_three = age_of(log, seq + DUPLICATE_ACKS * segment, now_us);
    uint32_t by_timer = age_of(log, seq, now_us) / 5 * 4;
    return by_timer ? MIN(after_one, MAX(after_three, by_timer)) : 0;
}
