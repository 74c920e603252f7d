#include <stdlib.h>

#include "collector/labels/labels.h"
#include "collector/reporting/coarse_clock.h"
#include "collector/reporting/names.h"
#include "collector/rtt/samples.h"
#include "collector/vector.h"
#include "diagnosis.h"
#include "diagnosis/antma/antma.h"
#include "diagnosis/faults.h"
#include "queueing.h"

struct match_target {
    const struct collector *collector;
    struct connection_state *state;
    uint32_t flow;
};

static void on_match(void *context, uint64_t ack_us, uint32_t delay_us)
{
    const struct match_target *target = context;
    struct leg_event leg = {
        {.time_us = ack_us, .flow = target->flow, .flags = LEG_ANTMA}, delay_us, delay_us};
    if (target->collector->mode == MODE_ANTMA)
        add_leg(target->collector, target->state, &leg);
}

/* Each leg's minimum starts from the handshake, if there was one, because the handshake was timed
 * before the flow could fill any queue.
 */
static struct diagnosis *new_diagnosis(const struct connection_state *state)
{
    struct diagnosis *diagnosis = calloc(1, sizeof(*diagnosis));
    for (int side = 0; diagnosis && side < 2; side++) {
        const struct series *near = &state->flow[side].near;
        diagnosis->near[side].least_ms = NAN;
        diagnosis->near[side].handshake_ms = near->method ? near->latest_ms : NAN;
        diagnosis->limits[side].window = UINT32_MAX;
        diagnosis->far[!side] = diagnosis->near[side];
    }
    return diagnosis;
}

static void watch_limits(struct connection_state *state, const struct packet_event *event)
{
    int side = event->header.flow & 1;
    const struct flow_state *flow = &state->flow[side];
    note_window(&state->diagnosis->limits[!side], event, state->window_scales[side]);
    bool has_legs = flow->near.method && flow->far.method;
    if (event->length)
        note_sending(&state->diagnosis->limits[side], event,
                     has_legs ? flow->near.latest_ms + flow->far.latest_ms : NAN);
}

void diagnose_packet(struct collector *collector, struct connection_state *state,
                     const struct packet_event *event)
{
    if (!state->diagnosis && !(state->diagnosis = new_diagnosis(state))) {
        collector->out_of_memory = true;
        return;
    }
    int side = event->header.flow & 1;
    struct antma **antma = state->diagnosis->antma;
    watch_limits(state, event);
    if (event->tcp_flags & TCP_RST) {
        if (antma[!side])
            antma_reset(antma[!side], event);
        return;
    }
    if (event->length && !antma[side] && !(antma[side] = antma_new()))
        collector->out_of_memory = true;
    else if (event->length)
        antma_data(antma[side], event);
    if (antma[!side])
        antma_ack(antma[!side], event, on_match,
                  &(struct match_target){collector, state, event->header.flow});
}

/* A coarse clock rounds the least delay down by up to a tick, which looks like a queue. */
static float if_visible(const struct collector *collector, float queue_ms)
{
    float tick = tick_ms(collector);
    return tick > NEGLIGIBLE_QUEUE_MS && queue_ms < 2 * tick ? NAN : queue_ms;
}

const struct diagnosis_row *add_diagnosis_row(struct collector *collector,
                                              const struct connection_state *state,
                                              const struct connection *connection, int side,
                                              bool has_ended)
{
    struct diagnosis *diagnosis = state->diagnosis;
    if (!diagnosis || !diagnosis->antma[side])
        return NULL;
    struct diagnosis_row *row = append(collector, &collector->diagnosis_rows, sizeof(*row));
    if (!row)
        return NULL;
    struct loss loss = antma_loss(diagnosis->antma[side]);
    *row = (struct diagnosis_row){
        name_of(state, connection, side),
        connection->flow[side].data_packets,
        loss.near,
        loss.far,
        loss.far_min,
        loss.far_max,
        loss.acks_missing_min,
        loss.acks_missing_max,
        if_visible(collector, queueing_ms(&diagnosis->near[side])),
        if_visible(collector, queueing_ms(&diagnosis->far[side])),
        if_long_enough(collector, state->flow[side].min_ms),
        loss.has_acks,
        has_ended,
        main_limit(&diagnosis->limits[side]),
        .wrapping = extra_of(collector, &collector->slots[state->slot]).wrapping,
        .protocol = PROTO_TCP,
        .recent_near_queue_ms =
            if_visible(collector, take_recent_queueing_ms(&diagnosis->near[side])),
        .recent_far_queue_ms =
            if_visible(collector, take_recent_queueing_ms(&diagnosis->far[side])),
    };
    row->sides = label_flow(collector, state->slot, connection, side, &row->groups);
    row->faults = find_faults(row->data_packets, loss.near, row->near_queue_ms, row->min_rtt_ms) |
                  find_faults(row->data_packets, loss.far, row->far_queue_ms, row->min_rtt_ms) << 2;
    uint8_t swapped = row->faults >> 2 | (row->faults & 3) << 2;
    row->side_faults = row->sides & SRC_IS_LOCAL   ? row->faults
                       : row->sides & DST_IS_LOCAL ? swapped
                                                   : UNKNOWN_FAULTS;
    return row;
}

void free_diagnosis(struct diagnosis *diagnosis)
{
    for (int side = 0; diagnosis && side < 2; side++)
        antma_free(diagnosis->antma[side]);
    free(diagnosis);
}
