/* A small engine and its collector, with every stage on, for one input. */
#pragma once
#include <stdlib.h>

#include "collector/collector.h"
#include "native/native.h"
#include "one_way/tracker/interface.h"

struct fixture {
    struct engine *engine;
    struct collector *collector;
};

static struct fixture start(uint8_t variant)
{
    struct settings settings = {
        .hash_key = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12},
        .idle_timeout_us = 10000000,
        .buckets = 1,
        .handshake_cells = 16,
        .ale_rows = 4,
        .prelude_rows = 4,
        .ale_width_us = 1000,
        .elephant_packets = 2,
        .probe_gap_us = 1000,
        .ale_kind = 1 + variant % 2,
        .exact = 1,
        .spare_probes = 1,
        .tunnels = 1,
        .protocols = 1 << PROTO_TCP | 1 << PROTO_QUIC | 1 << PROTO_ICMP,
        .quic_first_port = {443},
        .quic_last_port = {443},
        .loss = 1,
        .arrivals = variant / 4 % 2 ? ARRIVALS_IF_ONE_WAY : ARRIVALS_ALWAYS,
    };
    struct fixture fixture = {engine_new(&settings), NULL};
    fixture.collector = collector_new(&settings, fixture.engine->connections,
                                      variant / 2 % 2 ? MODE_ANTMA : MODE_AUTO, variant / 4 % 2);
    fixture.engine->sink = collector_consume;
    fixture.engine->sink_context = fixture.collector;
    return fixture;
}

/* All as one flow, with a reading whenever one is due. */
static void follow_arrivals(const struct arrival_event *arrivals, size_t count)
{
    static const struct weights weights[NETWORKS];
    struct tracker *tracker = tracker_new();
    struct reading reading;
    for (size_t n = 0; n < count; n++) {
        tracker_add(tracker, &arrivals[n], 1);
        if (tracker_read(tracker, arrivals[n].header.time_us, &reading))
            judge_reading(weights, &reading, UINT64_MAX);
    }
    tracker_free(tracker);
}

static void finish(struct fixture fixture, uint64_t now_us)
{
    struct collector *collector = fixture.collector;
    collector_group_arrivals(collector);
    follow_arrivals(collector->sorted_arrivals.items, collector->sorted_arrivals.count);
    while (collector_report(collector, SPAN_SECOND, now_us, 1))
        collector->flow_rows.count = collector->summary_rows.count = 0;
    collector_free(collector);
    engine_free(fixture.engine);
}
