/* Runs a capture through flowrtt's C, second by second as the controller does, and writes what each
 * part gives. Its arguments are files with a `struct settings`, the networks' weights and a pcap.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "collector/collector.h"
#include "diagnosis/ledger/interface.h"
#include "export/formats/bulk.h"
#include "native/native.h"
#include "one_way/published/spectrum/spectrum.h"
#include "one_way/tracker/interface.h"

enum { SECOND_US = 1000000, MOST_ROWS = 4096, FREQUENCIES = 256, MOST_SUBNETS = 10 };

struct run {
    struct collector *collector;
    struct ledger *ledger;
    struct tracker **trackers; /* by flow */
    uint32_t flows;
    const struct weights *weights;
    int64_t clock_offset_us;
};

static void *read_file(const char *path, size_t *size)
{
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END))
        exit(2);
    *size = ftell(file);
    rewind(file);
    void *bytes = malloc(*size);
    if (fread(bytes, 1, *size, file) != *size)
        exit(2);
    fclose(file);
    return bytes;
}

/* A line with a name and a length, and then that many bytes. */
static void put(const char *name, const void *bytes, size_t size)
{
    printf("%s %zu\n", name, size);
    fwrite(bytes, 1, size, stdout);
}

#define PUT_ROWS(row, items, count) put(#row, items, (count) * sizeof(struct row))
#define COLUMN(kind_name, member)                                                                  \
    {                                                                                              \
        .kind = COLUMN_##kind_name, .offset = offsetof(struct summary_row, member),                \
        .size = sizeof(((struct summary_row *)NULL)->member)                                       \
    }

static void put_as_text(const struct run *run, const struct vector *summaries)
{
    static const struct column columns[] = {
        COLUMN(ADDRESS, name.src),
        COLUMN(TIME, start_us),
        COLUMN(INTEGER, name.id),
        COLUMN(DECIMAL, handshake_rtt_ms),
    };
    static const char marks[TEXT_SLACK * 2] = ",,,\n-";
    const struct texts joints = {marks, (const uint32_t[]){0, 0, 1, 2, 3, 4}, 5};
    const struct texts null_and_quote = {marks, (const uint32_t[]){4, 5, 5}, 2};
    const struct layout layout = {.columns = columns,
                                  .joints = &joints,
                                  .null_and_quote = &null_and_quote,
                                  .row_size = sizeof(struct summary_row)};
    struct batch batch = {.rows = summaries->items,
                          .count = summaries->count,
                          .clock_offset_us = run->clock_offset_us};
    char *text = malloc((summaries->count + 1) * 5 * LONGEST_VALUE);
    put("text", text, write_rows(&layout, &batch, text));
    free(text);
}

static void take_rows(const struct run *run)
{
    struct vector *flows = &run->collector->flow_rows, *ended = &run->collector->summary_rows,
                  *diagnoses = &run->collector->diagnosis_rows;
    PUT_ROWS(flow_row, flows->items, flows->count);
    PUT_ROWS(summary_row, ended->items, ended->count);
    PUT_ROWS(diagnosis_row, diagnoses->items, diagnoses->count);
    put_as_text(run, ended);
    ledger_add_flows(run->ledger, flows->items, flows->count);
    ledger_add_diagnoses(run->ledger, diagnoses->items, diagnoses->count);
    flows->count = ended->count = diagnoses->count = 0;
}

static void feed_trackers(const struct run *run)
{
    collector_group_arrivals(run->collector);
    const struct arrival_event *arrivals = run->collector->sorted_arrivals.items;
    const struct arrival_batch *batch = run->collector->grouped.items;
    for (size_t n = 0; n < run->collector->grouped.count; n++, batch++) {
        struct tracker **tracker = &run->trackers[(uint32_t)batch->id];
        *tracker = *tracker ? *tracker : tracker_new();
        tracker_feed(*tracker, &batch->hints, arrivals + batch->first, batch->count);
    }
}

static void put_periodogram(const struct tracker *tracker)
{
    double times[KEPT_TIMES], gaps[KEPT_TIMES], power[FREQUENCIES];
    if (tracker_recent_times(tracker, times) < KEPT_TIMES)
        return;
    for (int n = 1; n < KEPT_TIMES; n++)
        gaps[n] = times[n] - times[n - 1];
    lomb_periodogram(times + 1, gaps + 1, KEPT_TIMES - 1, 1, 0.5, FREQUENCIES, 0, power);
    put("power", power, sizeof(power));
}

/* The judgements do not go back to the collector, so that its rows do not depend on rounding. */
static void put_judgements(const struct run *run, uint64_t now_us)
{
    struct reading reading;
    for (uint32_t flow = 0; flow < run->flows; flow++) {
        if (!run->trackers[flow] || !tracker_read(run->trackers[flow], now_us, &reading))
            continue;
        struct judgement judgement = judge_reading(run->weights, &reading, UINT64_MAX);
        PUT_ROWS(judgement, &judgement, 1);
        put_periodogram(run->trackers[flow]);
    }
}

static void put_sums(const struct run *run)
{
    static struct group_row groups[MOST_ROWS];
    static struct history_row minute[MOST_ROWS];
    static struct subnet_row subnets[MOST_SUBNETS + 1];
    PUT_ROWS(group_row, groups, ledger_list_groups(run->ledger, 1, 10, groups, MOST_ROWS));
    PUT_ROWS(history_row, minute, ledger_list_minute(run->ledger, minute, MOST_ROWS));
    PUT_ROWS(subnet_row, subnets, ledger_list_subnets(run->ledger, subnets));
}

static void label_addresses(struct collector *collector)
{
    /* 192.0.2.0/24 and 2001:db8::/125 are local, and each is a group. */
    static const struct address_range ranges[] = {
        {0, 0, 0},
        {0, 0xffffc0000200, 2},
        {0, 0xffffc0000300, 0},
        {0x20010db800000000, 0, 4},
        {0x20010db800000000, 8, 0},
    };
    collector->local = collector->groups = (struct prefix_table){ranges, 5};
}

__attribute__((visibility("default"))) int exercise(char **paths)
{
    size_t size;
    const struct settings *settings = read_file(paths[0], &size);
    struct engine *engine = engine_new(settings);
    struct run run = {.flows = 2 * BUCKET_WAYS * settings->buckets};
    run.collector = collector_new(settings, engine->connections, MODE_AUTO, 0);
    run.ledger = ledger_new(run.flows, MOST_SUBNETS, 24, 48);
    run.trackers = calloc(run.flows, sizeof(*run.trackers));
    run.weights = read_file(paths[1], &size);
    run.collector->arrivals_per_turn = MOST_ROWS;
    run.collector->span_length_us[SPAN_SECOND] = SECOND_US;
    label_addresses(run.collector);
    ledger_keep_minutes(run.ledger);
    engine->sink = collector_consume;
    engine->sink_context = run.collector;

    static struct reader reader;
    static struct replay replay = {.source_count = 1, .next_source_us = UINT64_MAX};
    reader.capture.data = read_file(paths[2], &reader.capture.size);
    replay.sources[0] = &reader;
    enum capture_status status = replay_run(&replay, engine); /* as far as the first packet */
    replay.clock.deadline_us = replay.clock.pending_us;
    while (status == CAPTURE_DEADLINE) {
        run.collector->span_start_us[SPAN_SECOND] = replay.clock.deadline_us;
        replay.clock.deadline_us += SECOND_US;
        do {
            status = replay_run(&replay, engine);
            run.clock_offset_us = -replay.clock.offset_us;
            feed_trackers(&run);
            take_rows(&run);
        } while (status == CAPTURE_SINK_FULL);
        put_judgements(&run, replay.clock.deadline_us);
        int is_last = status != CAPTURE_DEADLINE;
        while (collector_report(run.collector, SPAN_SECOND, replay.clock.deadline_us, is_last))
            take_rows(&run);
        take_rows(&run);
        ledger_end_interval(run.ledger);
    }
    put_sums(&run);
    put("counters", &engine->counters, sizeof(engine->counters));
    return status != CAPTURE_NEEDS_BYTES;
}
