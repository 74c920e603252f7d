/* Exact two-way matching. Each direction times one packet at a time, its probe, until the other
 * direction answers it. That measures the leg from the observer to the answering host and back.
 *
 * A data probe is answered by the ACK or SACK that covers it. A pure ACK's timestamp is answered
 * by the data that echoes it; this is how the near leg of a bulk transfer is seen. The host may
 * have been idle in between, so each sample says how long it can have held its answer.
 *
 * A probe is one word, which the answering side claims by compare-and-swap, so the directions can
 * run on different CPUs. Tolerated race: `probe_detail` may belong to the next probe, which can
 * wrongly refuse or admit one sample but does not change its value.
 */
#pragma once
#include "flows.h"
#include "histogram.h"

enum probe_kind { PROBE_NONE, PROBE_DATA, PROBE_ECHO };
enum { PROBE_TIME_MASK = (1 << 30) - 1, PAUSE_US = 200000 };
enum { USUAL_LEG_US = 5000000, MAX_LEG_US = 60000000 };
enum { PICKED_ONE_IN = 8, LONGEST_PICK_US = 400000 };

/* A probe packs into one word the number that it awaits (an ACK number or a TSecr), its time and
 * its kind. For a data probe, the flow's `probe_detail` holds the probe's TSval. For an echo probe,
 * it holds the time from the probe until the flow's TSval next changed.
 */
INLINE uint64_t make_probe(enum probe_kind kind, uint32_t awaited, uint64_t now_us)
{
    return (uint64_t)awaited << 32 | (now_us & PROBE_TIME_MASK) << 2 | kind;
}

INLINE enum probe_kind probe_kind(uint64_t probe)
{
    return probe & 3;
}

INLINE uint32_t probe_awaits(uint64_t probe)
{
    return probe >> 32;
}

INLINE uint32_t probe_age_us(uint64_t probe, uint64_t now_us)
{
    return (now_us - (probe >> 2)) & PROBE_TIME_MASK;
}

/* Returns false if another CPU closed the probe first. The probe's time is kept, because the gap
 * before the next probe is counted from it.
 */
INLINE bool close_probe(struct flow *flow, uint64_t probe)
{
    return COMPARE_AND_SWAP(flow->probe, probe, probe & ~3ull);
}

enum answer { ANSWER_PENDING, ANSWER_VALID, ANSWER_AMBIGUOUS };

INLINE enum answer answer_to_data(const struct segment *segment, const struct flow *peer,
                                  uint32_t awaited)
{
    if (before(segment->ack, awaited)) {
        bool sacked = segment->options & HAS_SACK && before(segment->sack_start, awaited) &&
                      !before(segment->sack_end, awaited);
        return sacked ? ANSWER_VALID : ANSWER_PENDING;
    }
    /* Karn's rule: the ACK may have waited for a retransmission. */
    if (!before(peer->recover_seq, awaited))
        return ANSWER_AMBIGUOUS;
    /* The probe's own ACK went missing, and this one is for later data. */
    bool misses_packets =
        peer->flags & FLOW_PAUSED || peer->holes || before(peer->next_seq, segment->ack);
    if (segment->options & HAS_TIMESTAMP ? before(peer->probe_detail, segment->tsecr)
                                         : misses_packets && segment->ack != awaited)
        return ANSWER_AMBIGUOUS;
    return ANSWER_VALID;
}

INLINE enum answer answer_to_echo(const struct segment *segment, uint32_t seen, uint32_t awaited)
{
    if (!(segment->options & HAS_TIMESTAMP) || before(segment->tsecr, awaited))
        return ANSWER_PENDING;
    return segment->tsecr == awaited && seen & SEEN_NEW_DATA ? ANSWER_VALID : ANSWER_AMBIGUOUS;
}

/* A very late ACK may be a keep-alive or a window update, after the real ACK went unseen. It shows
 * a queue only if more data is still on its way.
 */
INLINE bool is_credible(const struct segment *segment, const struct flow *own,
                        const struct flow *peer, uint32_t delay_us)
{
    return delay_us <= USUAL_LEG_US || (own->last_us && is_within(segment->ack, own->ack, NEARBY) &&
                                        before(segment->ack, peer->next_seq));
}

/* `longest_hold_us` bounds how long the host can have delayed its answer. It is 0 if the only bound
 * is the time since the host's previous packet.
 */
INLINE void send_leg(const struct segment *segment, const struct flow *own, enum probe_kind kind,
                     uint32_t delay_us, uint32_t longest_hold_us)
{
    /* The host's previous packet did not answer the probe, so the probe reached the host later. */
    uint32_t hold_us = MIN(delay_us, elapsed_us(segment->now_us, own->last_us));
    struct leg_event event = {flow_event(segment), delay_us,
                              longest_hold_us ? MIN(longest_hold_us, hold_us) : hold_us};
    event.header.kind = EVENT_LEG;
    event.header.flags = (segment->options & HAS_TIMESTAMP ? LEG_TIMESTAMP : 0) |
                         (segment->length ? LEG_PIGGYBACKED : 0) |
                         (kind == PROBE_ECHO ? LEG_OF_ACK : 0);
    SEND(event);
}

/* Returns whether the segment ended its peer's probe. */
INLINE bool answer_probe(const struct segment *segment, struct flow *own, struct flow *peer,
                         uint32_t seen)
{
    uint64_t probe = LOAD(peer->probe);
    enum probe_kind kind = probe_kind(probe);
    if (kind == PROBE_NONE)
        return false;
    enum answer answer = kind == PROBE_DATA ? answer_to_data(segment, peer, probe_awaits(probe))
                                            : answer_to_echo(segment, seen, probe_awaits(probe));
    if (answer == ANSWER_PENDING)
        return false;
    uint32_t detail = LOAD(peer->probe_detail);
    uint32_t delay_us = probe_age_us(probe, segment->now_us);
    if (!close_probe(peer, probe) || answer != ANSWER_VALID || delay_us > MAX_LEG_US)
        return true;
    if (kind == PROBE_DATA) {
        if (!is_credible(segment, own, peer, delay_us))
            return true;
        if (SETTINGS.ale_kind == ALE_OFF || own->flags & FLOW_ANSWERED)
            record_link_delay(delay_us);
        own->flags |= FLOW_ANSWERED;
    }
    /* If the host had held its answer until the peer's next TSval reached it, it would have echoed
     * that TSval instead. So `detail` bounds the hold.
     */
    send_leg(segment, own, kind, delay_us, kind == PROBE_ECHO ? detail : 0);
    return true;
}

/* The first packet after an answer tends to lead a burst and to queue less than the others, which
 * would bias the RTT. So an elephant's next probe is a packet that a hash picks.
 */
INLINE bool is_fair_pick(const struct flow *own, uint32_t age_us)
{
    return !(own->flags & FLOW_ELEPHANT) || age_us > LONGEST_PICK_US ||
           (uint32_t)own->data_packets * 0x9e3779b9 < 0xffffffff / PICKED_ONE_IN;
}

INLINE void keep_probing(const struct segment *segment, struct flow *own, const struct flow *peer,
                         uint32_t seen)
{
    uint64_t probe = LOAD(own->probe);
    enum probe_kind kind = probe_kind(probe);
    uint32_t age_us = probe_age_us(probe, segment->now_us);
    bool due = !probe || age_us > (kind == PROBE_NONE ? SETTINGS.probe_gap_us : MAX_LEG_US);

    if (seen & SEEN_NEW_DATA) {
        bool already_acked = peer->last_us && !before(peer->ack, end_seq(segment));
        if ((due || kind == PROBE_ECHO) && !already_acked && is_fair_pick(own, age_us)) {
            own->flags &= ~FLOW_PAUSED;
            own->probe_detail = segment->tsval;
            own->probe = make_probe(PROBE_DATA, end_seq(segment), segment->now_us);
        } else if (elapsed_us(segment->now_us, own->last_us) > PAUSE_US) {
            own->flags |= FLOW_PAUSED;
        }
    } else if (seen & SEEN_RETRANSMISSION) {
        if (kind == PROBE_DATA && probe_awaits(probe) - 1 - segment->seq <= segment->length)
            close_probe(own, probe);
    } else if (seen & SEEN_NEW_TSVAL && segment->options & HAS_TIMESTAMP) {
        if (due && peer->data_packets && (seen & SEEN_NEW_ACK || segment->options & HAS_SACK)) {
            own->probe_detail = 0;
            own->probe = make_probe(PROBE_ECHO, segment->tsval, segment->now_us);
        } else if (kind == PROBE_ECHO && !own->probe_detail) {
            own->probe_detail = age_us;
        }
    }
}
