/* The core, run on packets in memory. */
#include "platform.h"

#include <stdlib.h>
#include <string.h>

#include "../core/parse.h"
#include "../core/pipeline.h"
#include "clock.h"
#include "contents.h"
#include "link_types.h"

enum { PREFETCH_BYTES = 2048, CACHE_LINE_BYTES = 64 };

/* A batch's memory was last written by the other core, which takes long to hand it over. A segment
 * is about two cache lines long. Compilers use x86's prefetch for writing only if told the model.
 */
INLINE void prefetch_later_segment(const struct segment *segment)
{
    for (int line = 0; line < 2; line++) {
        uintptr_t later = (uintptr_t)segment + PREFETCH_BYTES + line * CACHE_LINE_BYTES;
#ifdef __x86_64__
        __asm__("prefetchw (%0)" : : "r"(later));
#else
        __builtin_prefetch((void *)later, true);
#endif
    }
}

THREAD_LOCAL struct engine *running;

struct engine *engine_new(const struct settings *settings)
{
    struct engine *engine = calloc(1, sizeof(*engine));
    if (!engine)
        return NULL;
    engine->settings = *settings;
    engine->clock.least_step_us = UINT32_MAX;
    engine->connections = calloc(settings->buckets, BUCKET_WAYS * sizeof(struct connection));
    engine->buckets = calloc(settings->buckets, sizeof(struct bucket));
    engine->handshakes = calloc(settings->handshake_cells, sizeof(uint64_t));
    engine->ale_rows = calloc(settings->ale_rows, sizeof(struct ale_row));
    if (engine->connections && engine->buckets && engine->handshakes && engine->ale_rows)
        return engine;
    engine_free(engine);
    return NULL;
}

void engine_free(struct engine *engine)
{
    free(engine->connections);
    free(engine->buckets);
    free(engine->handshakes);
    free(engine->ale_rows);
    free(engine);
}

static uint64_t peek_frame(void *context, uint32_t offset)
{
    const struct frame *frame = context;
    if ((size_t)offset + 8 > (size_t)(frame->end - frame->data))
        return 0;
    return (uint64_t)be32(frame->data + offset) << 32 | be32(frame->data + offset + 4);
}

static int open_frames_payload(void *frame, struct cursor *cursor, struct segment *segment)
{
    return open_payload(frame, (struct peeker){peek_frame, frame}, cursor, segment);
}

static void count_content(const struct segment *segment)
{
    int content = content_of(segment);
    running->not_tcp[content]++;
    if (content == CONTENT_LIKE_QUIC)
        running->like_quic_port = MIN(segment->key.port[0], segment->key.port[1]);
}

/* The last step that needs no table. A datagram's ends are sorted later. */
INLINE void identify_if_tcp(struct segment *segment)
{
    if (segment->protocol == PROTOCOL_TCP)
        identify(segment);
}

INLINE void observe_and_count(struct segment *segment)
{
    int outcome = segment->protocol == PROTOCOL_TCP ? observe(segment) : observe_datagram(segment);
    if (outcome == OUTCOME_NOT_TCP)
        count_content(segment);
    else if (outcome != OUTCOME_DUPLICATE)
        watch_clock(&running->clock, segment);
    count_packet(outcome, segment);
}

/* False, and counted, for a packet that cannot be timed. */
INLINE bool parse_packet(const struct packet *packet, struct segment *segment)
{
    /* In halves, or GCC clears it with a string instruction that is slow to start. */
    enum { HALF = sizeof(*segment) / 2 };
    memset(segment, 0, HALF);
    __asm__ volatile("" ::: "memory");
    memset((char *)segment + HALF, 0, sizeof(*segment) - HALF);
    segment->now_us = packet->time_us;
    segment->wire_packets = 1;
    struct frame frame = {packet->data, packet->data + packet->captured_length,
                          MAX(packet->wire_length, packet->captured_length)};
    struct cursor cursor = {0};
    enum content content = CONTENT_NOT_IP;
    int outcome = enter_link(packet, &frame, &cursor, segment, &content);
    if (outcome == OUTCOME_TCP)
        outcome = parse(&frame, cursor, segment, open_frames_payload, &frame);
    if (outcome == OUTCOME_TCP || outcome >= OUTCOME_QUIC)
        return true;
    if (outcome == OUTCOME_NOT_TCP && (segment->is_ip || segment->protocol))
        count_content(segment);
    else if (outcome == OUTCOME_NOT_TCP)
        running->not_tcp[content]++;
    count_packet(outcome, segment);
    return false;
}

void engine_process(struct engine *engine, const struct packet *packet)
{
    running = engine;
    struct segment segment;
    if (parse_packet(packet, &segment)) {
        identify_if_tcp(&segment);
        observe_and_count(&segment);
    }
}

void engine_prepare(struct engine *engine, const struct packet *packet, struct segment *segment)
{
    running = engine;
    prefetch_later_segment(segment);
    if (parse_packet(packet, segment))
        identify_if_tcp(segment);
    else
        segment->wire_packets = 0;
}

enum capture_status engine_process_batch(struct engine *engine, struct segment_batch *batch,
                                         struct replay_clock *clock)
{
    running = engine;
    engine->sink_is_full = false;
    for (size_t n = batch->done; n < batch->count; n++) {
        struct segment *segment = &batch->segments[n];
        batch->done = n;
        if (engine->sink_is_full)
            return CAPTURE_SINK_FULL;
        clock->pending_us = segment->now_us;
        if (segment->now_us >= clock->deadline_us)
            return CAPTURE_DEADLINE;
        prefetch_later_segment(segment);
        clock->offset_us = batch->offset_us;
        clock->latest_us = MAX(clock->latest_us, segment->now_us);
        if (segment->wire_packets)
            observe_and_count(segment);
    }
    batch->done = batch->count;
    return engine->sink_is_full ? CAPTURE_SINK_FULL : CAPTURE_NEEDS_BYTES;
}

int engine_parse(struct engine *engine, const struct packet *packet, struct packet_row *row)
{
    running = engine;
    if (!parse_packet(packet, &row->segment))
        return false;
    engine->counters.packets[OUTCOME_TCP]++; /* until it has been observed */
    row->ip_bytes = packet->wire_length - MIN(packet->wire_length, row->segment.ip_offset);
    return true;
}

size_t engine_process_rows(struct engine *engine, const struct packet_row *rows, size_t count,
                           uint64_t deadline_us)
{
    running = engine;
    size_t done = 0;
    for (engine->sink_is_full = false; done < count && !engine->sink_is_full; done++) {
        struct segment segment = rows[done].segment;
        if (segment.now_us >= deadline_us)
            break;
        engine->counters.packets[OUTCOME_TCP]--;
        identify_if_tcp(&segment);
        observe_and_count(&segment);
    }
    return done;
}
