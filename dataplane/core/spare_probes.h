/* Spare probes give more RTT samples than the main probe of exact.h, which gives one in each RTT.
 * On a long or uneven path the main probe may meet a stall, and then be the only sample for a whole
 * second.
 *
 * Packets are picked by a hash of a sequence number or TSval that the answer repeats. The answering
 * direction computes the same hash, so it looks in the table only when a probe may be there.
 */
#pragma once
#include "exact.h"
#include "recent.h"

/* A spare probe is keyed by a segment's first sequence number, by its end, or by a TSval. The
 * values are salts for sequence_hash, and follow the salts of handshake.h.
 */
enum spare_kind { SPARE_START = 3, SPARE_END, SPARE_ECHO };
/* The detail of a SPARE_START probe is the low bits of its TSval. The detail of a SPARE_ECHO probe
 * is the time until the TSval next changed, in steps of DETAIL_STEP_US, or 0 if that is unknown.
 */
enum { DETAIL_STEP_US = 250, FEWEST_PACKETS = 4, AGE_BITS = 26 };
/* At HALF_PICKED_RATE, half of a flow's packets are picked. So nearly all packets of a slow flow
 * are picked, and about 300 a second of a fast flow. A steady RTT divides that by 2^STEADY_SHIFT.
 */
enum { HALF_PICKED_RATE = 16 * 440, STEADY_SHIFT = 4 };
/* The main probe alone gives enough samples in three cases: a fast flow on a path of usual length,
 * a short path with a steady RTT, and a path that has stayed short although the flow has sent
 * enough packets to fill its queue.
 */
enum { USUAL_PATH_US = 50000, FAST_RATE = 16 * 1500 };
enum { SHORT_PATH_US = 20000, SETTLED_PATH_US = 16000, SETTLED_PACKETS = 500 };

INLINE bool is_picked(uint32_t number, uint32_t bytes_per_ms_x16, bool is_steady)
{
    uint64_t luck = (number ^ number >> 11) * 0x9e3779b9 >> 16 << is_steady * STEADY_SHIFT;
    return luck * ((uint64_t)bytes_per_ms_x16 + HALF_PICKED_RATE) < (uint64_t)HALF_PICKED_RATE
                                                                        << 16;
}

enum spare_action { SPARE_ADD, SPARE_NOTE_CHANGE, SPARE_WITHDRAW, SPARE_TAKE };

/* For SPARE_TAKE, returns the probe's `detail << AGE_BITS | age_us`, or 0 if there is no probe. */
STAGE uint64_t use_spare(uint64_t key, uint32_t now_us, uint32_t action, uint32_t new_detail)
{
    struct recent_row *row = recent_row(RECENT_PROBES, key);
    if (!row)
        return 0;
    if (action == SPARE_ADD) {
        add_recent(row, key, now_us, new_detail);
        return 0;
    }
    union recent *entry = find_recent(row, key);
    if (!entry)
        return 0;
    uint32_t age_us = now_us - entry->time_us, detail = entry->detail;
    if (action == SPARE_NOTE_CHANGE) {
        entry->detail = age_us < 255 * DETAIL_STEP_US ? age_us / DETAIL_STEP_US + 1 : 0;
        return 0;
    }
    entry->word = 0;
    return age_us <= MAX_LEG_US ? (uint64_t)detail << AGE_BITS | MAX(age_us, 1) : 0;
}

INLINE uint64_t with_spare(const struct segment *segment, enum spare_kind kind, uint32_t number,
                           enum spare_action action)
{
    uint32_t prober = (segment->side & 1) ^ (action == SPARE_TAKE);
    return use_spare(sequence_hash(segment, prober, number, kind), segment->now_us, action,
                     kind == SPARE_START ? segment->tsval & 255 : 0);
}

/* The flow's rate may have risen since a probe was added, which would make its number look
 * unpicked. So every action but SPARE_ADD assumes half the rate, and looks in the table more often.
 */
INLINE uint64_t if_picked(const struct segment *segment, const struct flow *sender,
                          enum spare_kind kind, uint32_t number, enum spare_action action)
{
    uint32_t rate = sender->bytes_per_ms_x16 >> (action != SPARE_ADD);
    return is_picked(number, rate, LOAD(sender->rtt_us) & RTT_IS_STEADY)
               ? with_spare(segment, kind, number, action)
               : 0;
}

/* Returns the delay of the spare probe that this ACK answers, or 0. Like TCP's sender, we time the
 * first segment that the ACK covers, and the ACK's TSecr confirms that no other ACK came between.
 * Without timestamps, or with a SACK, only the last segment that is covered can be timed safely.
 */
INLINE uint32_t answered_data(const struct segment *segment, const struct flow *own,
                              const struct flow *peer, uint32_t seen)
{
    if ((segment->options & (HAS_SACK | HAS_DSACK)) == HAS_SACK)
        return if_picked(segment, peer, SPARE_END, segment->sack_end, SPARE_TAKE);
    if (!(seen & SEEN_NEW_ACK) || before(own->ack, peer->recover_seq)) /* Karn's rule */
        return 0;
    if (!(segment->options & HAS_TIMESTAMP))
        return if_picked(segment, peer, SPARE_END, segment->ack, SPARE_TAKE);
    uint64_t found = if_picked(segment, peer, SPARE_START, own->ack, SPARE_TAKE);
    return found >> AGE_BITS == (segment->tsecr & 255) ? found % (1 << AGE_BITS) : 0;
}

INLINE bool wants_spares(const struct flow *flow)
{
    uint32_t rtt_us = LOAD(flow->rtt_us);
    if ((rtt_us < SETTLED_PATH_US && flow->data_packets > SETTLED_PACKETS) ||
        (rtt_us < SHORT_PATH_US && rtt_us & RTT_IS_STEADY) ||
        (rtt_us < USUAL_PATH_US && flow->bytes_per_ms_x16 > FAST_RATE))
        return false;
    return flow->data_packets >= FEWEST_PACKETS;
}

/* For a data segment: adds or withdraws its probes, and takes the echo probe that it answers. */
STAGE int use_spares_sending(const struct segment *segment, const struct flow *own, uint32_t seen,
                             bool counts)
{
    if (!segment || !own)
        return 0;
    if_picked(segment, own, SPARE_END, end_seq(segment),
              seen & SEEN_NEW_DATA ? SPARE_ADD : SPARE_WITHDRAW);
    if (!(segment->options & HAS_TIMESTAMP))
        return 0;
    if (seen & SEEN_NEW_DATA)
        if_picked(segment, own, SPARE_START, segment->seq, SPARE_ADD);
    uint64_t found = if_picked(segment, own, SPARE_ECHO, segment->tsecr, SPARE_TAKE);
    if (found && counts)
        send_leg(segment, own, PROBE_ECHO, found % (1 << AGE_BITS),
                 (found >> AGE_BITS) * DETAIL_STEP_US);
    return 0;
}

/* For an ACK: takes the data probe that it answers, and adds an echo probe for a new TSval. */
STAGE int use_spares_acking(const struct segment *segment, const struct flow *own,
                            const struct flow *peer, uint32_t seen, bool counts)
{
    if (!segment || !own || !peer)
        return 0;
    uint32_t delay_us = answered_data(segment, own, peer, seen);
    if (delay_us && counts && is_credible(segment, own, peer, delay_us))
        send_leg(segment, own, PROBE_DATA, delay_us, 0);
    if (segment->options & HAS_TIMESTAMP && seen & SEEN_NEW_TSVAL && !segment->length) {
        if_picked(segment, peer, SPARE_ECHO, own->tsval, SPARE_NOTE_CHANGE);
        if_picked(segment, peer, SPARE_ECHO, segment->tsval, SPARE_ADD);
    }
    return 0;
}

/* A segment that has ended the main probe gives no second sample from a spare probe. */
INLINE void use_spare_probes(const struct segment *segment, const struct flow *own,
                             const struct flow *peer, uint32_t seen, bool ended_probe)
{
    if (!SETTINGS.spare_probes || !peer->last_us)
        return;
    if (segment->length && wants_spares(own))
        use_spares_sending(segment, own, seen, !ended_probe);
    if ((seen & SEEN_NEW_ACK || segment->options & HAS_SACK) && wants_spares(peer))
        use_spares_acking(segment, own, peer, seen, !ended_probe);
}
