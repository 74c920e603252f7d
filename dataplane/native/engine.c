/* The core, run on packets in memory. */
#include "platform.h"

#include <stdlib.h>
#include <string.h>

#include "../core/parse.h"
#include "../core/pipeline.h"
#include "clock.h"
#include "contents.h"
#include "link_types.h"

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
    if (parse_packet(packet, &segment))
        observe_and_count(&segment);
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
        observe_and_count(&segment);
    }
    return done;
}
