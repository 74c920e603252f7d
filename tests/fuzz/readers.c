/* Capture files, which arrive in two pieces. Odd sizes are listed instead of observed. */
#include "fixture.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct fixture fixture = start(size / 2);
    struct packet_row rows[4];
    struct replay *replay = calloc(1, sizeof(*replay));
    replay->capture.data = data;
    replay->deadline_us = UINT64_MAX;
    replay->rows = size % 2 ? rows : NULL;
    replay->row_capacity = 4;
    enum capture_status status = CAPTURE_NEEDS_BYTES;
    for (int halves = 1; halves <= 2 && status == CAPTURE_NEEDS_BYTES; halves++) {
        replay->capture.size = size * halves / 2;
        while ((status = replay_run(replay, fixture.engine)) == CAPTURE_SINK_FULL)
            replay->row_count = 0;
    }
    finish(fixture, replay->latest_us);
    free(replay);
    return 0;
}
