/* The stages that a parsed TCP segment goes through. */
#pragma once
#include "ale.h"
#include "aqm.h"
#include "arrivals.h"
#include "copies.h"
#include "datagrams.h"
#include "handshake.h"
#include "loss.h"
#include "namesakes.h"
#include "rate.h"
#include "spare_probes.h"

/* For a flow whose reverse direction is not seen. Its first packets are searched for anchors, and
 * later packets go to its tracker.
 */
INLINE void watch_alone(const struct segment *segment, struct flow *own,
                        struct anchor_search *search, uint32_t seen)
{
    if (!(own->flags & FLOW_ELEPHANT) && search->packets <= SETTINGS.elephant_packets &&
        own->holes < SAMPLED_HOLES)
        search_for_anchors(segment, search, own->last_us, seen);
    search->packets += search->packets < UINT16_MAX;
    sample_arrival(segment, own, true); /* the first exchanges are a short flow's best evidence */
}

INLINE void run_stages(struct segment *segment, struct flow *own, struct flow *peer, uint32_t seen)
{
    struct event_header header = flow_event(segment);
    judge_flow(segment, own);
    if (segment->flags & TCP_ACK) {
        if (seen & SEEN_FIRST_PACKET) {
            bool saw_handshake = finish_handshake(segment, !peer->last_us);
            if (!peer->last_us)
                start_search(&peer->peers_search, saw_handshake);
        }
        if (SETTINGS.ale_kind != ALE_OFF)
            ale_tracked(segment, own, peer, seen, header);
        if (SETTINGS.loss)
            send_for_loss_analysis(segment, header);
        if (SETTINGS.exact) {
            bool answered = answer_probe(segment, own, peer, seen);
            use_spare_probes(segment, own, peer, seen, answered);
            keep_probing(segment, own, peer, seen);
        }
    }
    if (segment->length) {
        count_holes(segment, own, seen);
        measure_rate(segment, own);
        count_data(segment, own);
    }
    if (SETTINGS.arrivals & ARRIVALS_IF_ONE_WAY && !peer->last_us)
        watch_alone(segment, own, &peer->peers_search, seen);
    else if (segment->length)
        sample_arrival(segment, own, wants_data_arrivals(own));
    advance_flow(segment, own, seen);
}

INLINE int track(struct segment *segment, struct connection *connection)
{
    struct flow *own = flow_of(connection, segment->side),
                *peer = flow_of(connection, !segment->side);
    if (segment->flags & TCP_RST) {
        own->flags |= FLOW_RESET;
        bool is_elsewhere = own->last_us && segment->point != own->point &&
                            point_by_ttl(segment, own, peer) != own->point;
        if (is_elsewhere || has_just_passed(segment, 0, 0))
            return OUTCOME_DUPLICATE;
        if (SETTINGS.loss)
            send_for_loss_analysis(segment, flow_event(segment));
        if (segment->length)
            count_data(segment, own);
        return OUTCOME_TCP;
    }
    uint32_t seen = compare_with_flow(segment, own);
    if (is_copy(segment, own, peer, seen)) {
        judge_flow(segment, own); /* it may be the copy that leaves by the managed link */
        return OUTCOME_DUPLICATE;
    }
    run_stages(segment, own, peer, seen);
    return OUTCOME_TCP;
}

/* Takes a segment that has been through identify(). Returns an enum outcome. */
INLINE int observe(struct segment *segment)
{
    int slot = find_slot(segment);
    struct connection *connection = slot >= 0 ? connection_at(slot) : NULL;

    if (segment->flags & TCP_SYN) {
        if (has_just_passed(segment, NEVER_US, 0))
            return OUTCOME_DUPLICATE;
        if (connection)
            note_syn(segment, connection);
        remember_syn(segment);
        return OUTCOME_TCP;
    }
    if (connection && may_be_a_namesakes(segment, connection)) {
        slot = choose_among_namesakes(segment, slot);
        connection = slot >= 0 ? connection_at(slot) : NULL;
    }
    if (slot == SLOT_ABSENT || (connection && starts_afresh(segment, connection))) {
        /* Like SYNs, port scans and the resets that answer them create no connection. */
        if (!segment->length && (segment->flags & (TCP_ACK | TCP_RST)) != TCP_ACK)
            return OUTCOME_TCP;
        slot = connection ? take_slot(segment, slot, tag_of(segment->hash))
                          : create_connection(segment);
        connection = slot >= 0 ? connection_at(slot) : NULL;
    }
    if (connection) {
        segment->slot = slot;
        segment->generation = connection->generation;
        return track(segment, connection);
    }
    if (SETTINGS.ale_kind != ALE_OFF && !(segment->flags & TCP_RST))
        ale_untracked(segment);
    return slot == SLOT_TABLE_FULL ? OUTCOME_TABLE_FULL : OUTCOME_CONTENDED;
}

INLINE void count_packet(uint64_t outcome, const struct segment *segment)
{
    OPAQUE(outcome);
    if (outcome < OUTCOMES)
        COUNT(packets[outcome], segment->wire_packets);
}
