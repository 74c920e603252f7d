/* For most packets of a fast train, the stages have nothing to do but count. After a packet has
 * been through the stages, we work out until when that will be so. Until then its train skips them.
 *
 * The result must be that of run_stages(), which tests/parity checks.
 */
#pragma once
#include "../core/pipeline.h"

/* The calm ends at `until_us`, or when another CPU or the controller changes one of the others. */
struct calm {
    uint64_t until_us;
    uint64_t probe, peers_probe;
    uint32_t rtt_us;
    uint16_t flags, peers_flags;
};

/* Whether the stages only count this flow's next packets, apart from its probe and its rate. */
INLINE bool is_only_counted(const struct flow *own, const struct flow *peer)
{
    return own->flags & FLOW_ELEPHANT && !own->holes && peer->last_us && !SETTINGS.loss &&
           (SETTINGS.ale_kind == ALE_OFF || bypasses_ale(peer)) &&
           own->data_packets >= FEWEST_PACKETS && !wants_spares(own) &&
           own->flags & FLOW_ARRIVAL_GAP && !wants_data_arrivals(own);
}

INLINE void foresee_calm(struct calm *calm, const struct segment *segment, const struct flow *own,
                         const struct flow *peer)
{
    uint64_t probe = LOAD(own->probe), now_us = segment->now_us;
    uint32_t rtt_us = LOAD(own->rtt_us);
    *calm = (struct calm){0, probe, LOAD(peer->probe), rtt_us, own->flags, peer->flags};
    if (!probe || probe_kind(probe) == PROBE_ECHO || !is_only_counted(own, peer))
        return;
    int64_t to_probe_us = probe_kind(probe) == PROBE_NONE ? SETTINGS.probe_gap_us : MAX_LEG_US;
    to_probe_us -= probe_age_us(probe, now_us);
    uint32_t span_us = (uint32_t)now_us - own->window_start_us, window_us = rate_window_us(rtt_us);
    int64_t to_window_us = window_us ? (int64_t)window_us - span_us : PAUSE_US;
    calm->until_us = now_us + MIN(MIN(to_probe_us, to_window_us), PAUSE_US);
}

/* Returns false, with nothing changed, if the calm is over. `earlier_us` is the time of the train's
 * previous packet.
 */
INLINE bool pass_calmly(const struct calm *calm, struct segment *segment,
                        struct connection *connection, uint64_t earlier_us)
{
    struct flow *own = flow_of(connection, segment->side),
                *peer = flow_of(connection, !segment->side);
    uint64_t change = (own->last_us ^ earlier_us) | (own->next_seq ^ segment->seq) |
                      (LOAD(own->probe) ^ calm->probe) | (LOAD(peer->probe) ^ calm->peers_probe) |
                      (LOAD(own->rtt_us) ^ calm->rtt_us) | (own->flags ^ calm->flags) |
                      (peer->flags ^ calm->peers_flags) | LOAD(own->arrivals);
    if (change || segment->now_us >= calm->until_us || segment->now_us < earlier_us ||
        end_seq(segment) - own->recover_seq > LARGEST_WINDOW)
        return false;
    judge_flow(segment, own);
    own->data_packets += segment->wire_packets;
    own->data_bytes += segment->length;
    own->next_seq += segment->length;
    own->last_us = segment->now_us;
    return true;
}
