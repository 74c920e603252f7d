/* A small engine and its collector, with every stage on, for one input. */
#pragma once
#include <stdlib.h>

#include "collector/collector.h"
#include "native/native.h"
#include "one_way/tracker/tracker.h"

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
        .ale_width_us = 1000,
        .elephant_packets = 2,
        .probe_gap_us = 1000,
        .ale_kind = 1 + variant % 2,
        .exact = 1,
        .loss = 1,
        .arrivals = ARRIVALS_ALWAYS,
    };
    struct fixture fixture = {engine_new(&settings), NULL};
    fixture.collector = collector_new(&settings, fixture.engine->connections,
                                      variant / 2 % 2 ? MODE_ANTMA : MODE_AUTO);
    fixture.engine->sink = collector_consume;
    fixture.engine->sink_context = fixture.collector;
    return fixture;
}

static void finish(struct fixture fixture, uint64_t now_us)
{
    struct collector *collector = fixture.collector;
    collector_group_arrivals(collector);
    struct rhythm *rhythm = rhythm_new();
    struct clue_finder *finder = clue_finder_new();
    const struct arrival_event *arrivals = collector->sorted_arrivals.items;
    size_t count = collector->sorted_arrivals.count;
    if (count) {
        rhythm_add(rhythm, arrivals, count, &(struct rhythm_reading){0});
        find_clues(finder, arrivals, count, &(struct clue_reading){0});
    }
    rhythm_free(rhythm);
    clue_finder_free(finder);
    while (collector_report(collector, now_us, 1))
        collector->flow_rows.count = collector->summary_rows.count = 0;
    collector_free(collector);
    engine_free(fixture.engine);
}
