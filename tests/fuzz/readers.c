/* Capture files, which arrive in two pieces. Odd sizes are listed instead of observed. */
#include "fixture.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fixture fixture = start(size / 2);
    struct packet_row rows[4];
    struct replay *replay = calloc(1, sizeof(*replay));
    replay->clock.deadline_us = replay->next_source_us = UINT64_MAX;
    replay->rows = size % 2 ? rows : NULL;
    replay->row_capacity = 4;
    replay->source_count = 1 + size / 4 % 2; /* the same file twice is merged with itself */
    struct reader *readers = calloc(replay->source_count, sizeof(*readers));
    for (uint32_t n = 0; n < replay->source_count; n++) {
        replay->sources[n] = &readers[n];
        readers[n].capture.data = data;
        readers[n].lane = n;
    }
    enum capture_status status = CAPTURE_NEEDS_BYTES;
    for (int halves = 1; halves <= 2 && status == CAPTURE_NEEDS_BYTES; halves++) {
        for (uint32_t n = 0; n < replay->source_count; n++)
            readers[n].capture.size = size * halves / 2;
        while ((status = replay_run(replay, fixture.engine)) == CAPTURE_SINK_FULL)
            replay->row_count = 0;
    }
    free(readers);
    finish(fixture, replay->clock.latest_us);
    free(replay);
    return 0;
}
