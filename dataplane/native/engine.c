/* The core, run on packets in memory. */
#include "platform.h"

#include <stdlib.h>

#include "../core/parse_tcp.h"
#include "../core/pipeline.h"
#include "link_types.h"

__thread struct engine *running;

struct engine *engine_new(const struct settings *settings)
{
    struct engine *engine = calloc(1, sizeof(*engine));
    if (!engine)
        return NULL;
    engine->settings = *settings;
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

void engine_process(struct engine *engine, const struct packet *packet)
{
    running = engine;
    struct segment segment = {.now_us = packet->time_us, .wire_packets = 1};
    struct frame frame = {packet->data, packet->data + packet->captured_length,
                          MAX(packet->wire_length, packet->captured_length)};
    struct cursor cursor = {0};
    int outcome = enter_link(packet, &frame, &cursor, &segment.point);
    if (outcome == OUTCOME_TCP)
        outcome = parse(&frame, cursor, &segment);
    if (outcome == OUTCOME_TCP)
        outcome = observe(&segment);
    count_packet(outcome, &segment);
}
