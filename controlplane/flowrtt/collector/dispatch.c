/* The collector's entry points: events come in, and each interval's rows go out. */
#include <stdlib.h>

#include "advice.h"
#include "collector/arrivals/admission.h"
#include "collector/arrivals/batches.h"
#include "collector/labels/twins.h"
#include "collector/loss/diagnosis.h"
#include "collector/reporting/rows.h"
#include "collector/reporting/summaries.h"
#include "collector/rtt/anchors.h"
#include "collector/rtt/exchanges.h"
#include "collector/rtt/paths.h"
#include "collector/rtt/samples.h"
#include "collector/rtt/spin.h"
#include "core/expiry.h"
#include "slots.h"

enum {
    ROWS_PER_TURN = 4096,
    SUBSAMPLE_BUDGET = 1 << 23, /* values, over all connections */
    EXPIRY_MARGIN_US = 1000000, /* we expire later than the data plane, never before */
};

struct collector *collector_new(const struct settings *settings, struct connection *table,
                                enum mode mode, int has_own_interval)
{
    struct collector *collector = calloc(1, sizeof(*collector));
    if (!collector)
        return NULL;
    collector->slot_count = settings->buckets * BUCKET_WAYS;
    collector->idle_timeout_us = settings->idle_timeout_us;
    collector->elephant_packets = settings->elephant_packets;
    collector->table = table;
    collector->mode = mode;
    collector->has_wan = settings->has_wan;
    collector->kept_samples = 1024;
    while (collector->kept_samples > 16 &&
           (uint64_t)collector->kept_samples * collector->slot_count > SUBSAMPLE_BUDGET)
        collector->kept_samples /= 2;
    collector->slots = calloc(collector->slot_count, sizeof(struct slot));
    collector->slot_extras = calloc(collector->slot_count, sizeof(struct slot_extra));
    collector->sightings = calloc(1, sizeof(struct sightings));
    if (has_own_interval)
        collector->interval_progress = calloc(collector->slot_count, sizeof(struct progress));
    if (collector->slots && collector->slot_extras && collector->sightings &&
        (collector->interval_progress || !has_own_interval))
        return collector;
    collector_free(collector);
    return NULL;
}

void collector_free(struct collector *collector)
{
    const uint32_t *listed = collector->listed.items;
    for (size_t n = 0; n < collector->listed.count; n++)
        close_slot(collector, &collector->slots[listed[n]]);
    free(collector->flow_rows.items);
    free(collector->second_rows.items);
    free(collector->summary_rows.items);
    free(collector->diagnosis_rows.items);
    free(collector->managed_rows.items);
    free(collector->batches.items);
    free(collector->grouped.items);
    free(collector->fed_rows.items);
    free(collector->sorted_arrivals.items);
    free(collector->arrivals.items);
    free(collector->listed.items);
    free(collector->slots);
    free(collector->slot_extras);
    free(collector->sightings);
    free(collector->interval_progress);
    free(collector);
}

void collector_rescan(struct collector *collector)
{
    for (uint32_t index = 0; index < collector->slot_count; index++)
        open_slot(collector, index, LOAD(collector->table[index].generation));
}

static bool has_enough_rows(const struct collector *collector)
{
    return collector->flow_rows.count + collector->summary_rows.count >= ROWS_PER_TURN ||
           collector->second_rows.count >= ROWS_PER_TURN;
}

static void report_span(struct collector *collector, struct slot *slot,
                        struct connection_state *state, const struct connection *connection,
                        enum span span, uint64_t now_us)
{
    add_flow_rows(collector, state, connection, span, now_us);
    start_span(state, span);
    slot->handshake_is_new &= span != SPAN_SECOND;
}

static void report(struct collector *collector, struct slot *slot,
                   const struct connection *connection, enum span span, uint64_t now_us)
{
    keep_ages_comparable(slot, now_us);
    /* Most of a large table is idle, and rebuilding a state from its handshake takes a while. */
    if (!slot->state && !has_new_packets(collector, slot, span, connection, 0) &&
        !has_new_packets(collector, slot, span, connection, 1)) {
        slot->handshake_is_new &= span != SPAN_SECOND;
        return;
    }
    struct connection_state scratch;
    report_span(collector, slot, view_state(collector, slot, &scratch), connection, span, now_us);
}

/* Adds a connection's last flow rows and its summaries, and forgets it. */
static void report_end(struct collector *collector, struct slot *slot,
                       const struct connection *connection, uint64_t now_us)
{
    keep_ages_comparable(slot, now_us);
    struct connection_state scratch, *state = view_state(collector, slot, &scratch);
    report_span(collector, slot, state, connection, SPAN_SECOND, now_us);
    if (collector->interval_progress)
        report_span(collector, slot, state, connection, SPAN_INTERVAL, now_us);
    add_summary_rows(collector, state, connection);
    close_slot(collector, slot);
}

static void add_sample(struct collector *collector, struct connection_state *state,
                       const struct event_header *header)
{
    const void *event = header;
    if (header->kind == EVENT_ARRIVAL) {
        add_arrival(collector, state, event);
        if (!is_spinning(state, header->time_us))
            time_exchange(collector, state, event);
    } else if (header->kind == EVENT_PACKET) {
        diagnose_packet(collector, state, event);
    } else {
        if (header->kind == EVENT_LEG) {
            add_leg(collector, state, event);
            watch_path(collector, state, event);
        } else if (header->kind == EVENT_EDGE) {
            add_spin_change(collector, state, event);
        } else {
            add_handshake(collector, state, event);
        }
        advise_first_rtt(collector, state, header->time_us);
    }
}

int collector_consume(void *context, void *event, size_t size)
{
    struct collector *collector = context;
    const struct event_header *header = event;
    if (size < sizeof(*header) || header->flow / 2 >= collector->slot_count)
        return 0;
    struct slot *slot = open_slot(collector, header->flow / 2, header->generation);
    if (!slot)
        return 0;

    if (header->kind == EVENT_OPEN) {
        const struct open_event *opened = event;
        set_extra(collector, slot, (struct slot_extra){.wrapping = opened->wrapping});
        look_for_twin(collector, opened);
        return 0;
    }
    if (header->kind == EVENT_END) {
        report_end(collector, slot, &((struct end_event *)event)->connection, header->time_us);
        return has_enough_rows(collector) ? -1 : 0;
    }
    if (header->kind == EVENT_ARRIVAL && !admit_arrival(collector, slot, event))
        return 0;
    if (header->kind == EVENT_ANCHOR)
        add_anchor(collector, slot, event);
    if (header->kind == EVENT_ANCHOR ||
        (header->kind == EVENT_HANDSHAKE && keep_handshake(slot, event))) {
        struct connection_state scratch;
        advise_first_rtt(collector, view_state(collector, slot, &scratch), header->time_us);
    } else if (make_state(collector, slot)) {
        add_sample(collector, slot->state, header);
    }
    return header->kind == EVENT_ARRIVAL &&
                   collector->arrivals.count >= collector->arrivals_per_turn
               ? -1
               : 0;
}

void collector_set_estimate(struct collector *collector, uint64_t id, uint64_t now_us,
                            const struct estimate *estimate)
{
    struct slot *slot = slot_of(collector, id);
    if (!slot || !make_state(collector, slot))
        return;
    if (!slot->shares_tracker)
        add_estimate(collector, &slot->state->flow[id & 1], now_us, estimate);
    else if (!is_spinning(slot->state, now_us))
        add_shared_estimate(collector, slot->state, now_us, estimate);
    advise_first_rtt(collector, slot->state, now_us);
}

/* Copies the connection, unless the data plane has given its slot away meanwhile. */
static bool snapshot(const struct collector *collector, uint32_t index, struct connection *copy)
{
    *copy = collector->table[index];
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return (uint16_t)LOAD(collector->table[index].generation) == collector->slots[index].generation;
}

int collector_report(struct collector *collector, enum span span, uint64_t now_us, int last)
{
    const uint32_t *listed = collector->listed.items;
    uint64_t expiry_us = elapsed_us(now_us, EXPIRY_MARGIN_US);
    while (collector->report_cursor < collector->listed.count) {
        if (has_enough_rows(collector))
            return true;
        uint32_t index = listed[collector->report_cursor++];
        struct connection connection;
        struct slot *slot = &collector->slots[index];
        if (!slot->is_open || !snapshot(collector, index, &connection))
            continue;
        if (span == SPAN_SECOND &&
            (last || has_expired(&connection, expiry_us, collector->idle_timeout_us)))
            report_end(collector, slot, &connection, now_us);
        else
            report(collector, slot, &connection, span, now_us);
    }
    unlist_closed_slots(collector);
    collector->report_cursor = 0;
    collector->span_start_us[span] = now_us;
    return false;
}
