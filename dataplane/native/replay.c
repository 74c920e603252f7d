/* Feeding a capture to an engine. */
#include "pcap.h"
#include "pcapng.h"
#include "tsh.h"

/* The engine's clock starts here whatever the file says, so shifting a capture changes nothing. */
#define START_US (1ull << 40)
#define LONGEST_INTERVAL_US (86400ll * MICROSECONDS)
#define MAX_STEP_BACK_US (10ll * MICROSECONDS)

static enum capture_status next_packet(struct capture *capture, struct packet *packet)
{
    if (capture->format == FORMAT_UNKNOWN) {
        if (bytes_left(capture) < PCAP_FILE_HEADER)
            return CAPTURE_NEEDS_BYTES;
        if (field32(capture, 0) == BLOCK_SECTION)
            capture->format = FORMAT_PCAPNG;
        else if (pcap_open(capture))
            capture->format = FORMAT_PCAP;
        else if (is_tsh_record(capture->data + capture->at))
            capture->format = FORMAT_TSH;
        else
            return CAPTURE_UNKNOWN_FORMAT;
    }
    if (capture->format == FORMAT_TSH)
        return tsh_next(capture, packet);
    return capture->format == FORMAT_PCAP ? pcap_next(capture, packet)
                                          : pcapng_next(capture, packet);
}

enum capture_status reader_peek(struct reader *source)
{
    return source->pending.data ? CAPTURE_PACKET : next_packet(&source->capture, &source->pending);
}

/* Moves the earliest packet of all the sources to replay->pending. */
static enum capture_status take_earliest(struct replay *replay)
{
    replay->current = 0;
    if (replay->source_count == 1 && replay->next_source_us == UINT64_MAX &&
        !replay->sources[0]->pending.data) {
        enum capture_status status = next_packet(&replay->sources[0]->capture, &replay->pending);
        replay->pending.interface += replay->sources[0]->lane * MAX_INTERFACES;
        return status;
    }
    struct reader *earliest = NULL;
    for (uint32_t n = 0; n < replay->source_count; n++) {
        struct reader *source = replay->sources[n];
        enum capture_status status = reader_peek(source);
        if (status != CAPTURE_PACKET || !earliest ||
            source->pending.time_us < earliest->pending.time_us) {
            earliest = source;
            replay->current = n;
        }
        if (status != CAPTURE_PACKET)
            return status;
    }
    if (!earliest || earliest->pending.time_us > replay->next_source_us)
        return CAPTURE_NEEDS_SOURCE;
    replay->pending = earliest->pending;
    replay->pending.interface += earliest->lane * MAX_INTERFACES;
    earliest->pending.data = NULL;
    return CAPTURE_PACKET;
}

/* A long gap, or a step back, becomes a gap that is just long enough to end every flow. */
static void place_in_time(struct replay *replay, uint64_t idle_timeout_us)
{
    uint64_t capture_us = replay->pending.time_us,
             longest_gap_us = idle_timeout_us + LONGEST_INTERVAL_US * 2;
    int64_t step_us = capture_us + replay->clock.offset_us - replay->clock.latest_us;
    replay->pending_offset_us = replay->clock.offset_us;
    if (!replay->clock.latest_us) {
        replay->pending_offset_us = START_US - capture_us;
    } else if (step_us < -MAX_STEP_BACK_US || step_us > (int64_t)longest_gap_us) {
        replay->pending_offset_us = replay->clock.latest_us + longest_gap_us - capture_us;
    }
    replay->steps_back += replay->clock.latest_us && step_us < -MICROSECONDS / 10;
    replay->pending.time_us = capture_us + replay->pending_offset_us;
}

enum capture_status replay_run(struct replay *replay, struct engine *engine)
{
    struct packet *packet = &replay->pending;
    struct segment_batch *batch = replay->batch;
    for (engine->sink_is_full = false; !engine->sink_is_full; packet->data = NULL) {
        if (!packet->data) {
            enum capture_status status = take_earliest(replay);
            if (status != CAPTURE_PACKET)
                return status;
            if (!replay->rows)
                place_in_time(replay, engine->settings.idle_timeout_us);
        }
        replay->clock.pending_us = packet->time_us;
        if (!replay->rows && packet->time_us >= replay->clock.deadline_us)
            return CAPTURE_DEADLINE;
        if (batch && batch->count && batch->offset_us != replay->pending_offset_us)
            return CAPTURE_SINK_FULL;
        replay->clock.offset_us = replay->pending_offset_us;
        replay->clock.latest_us = MAX(replay->clock.latest_us, packet->time_us);

        uint64_t unsupported = engine->counters.packets[OUTCOME_LINK_TYPE];
        if (replay->rows) {
            replay->row_count += engine_parse(engine, packet, replay->rows + replay->row_count);
            engine->sink_is_full = replay->row_count == replay->row_capacity;
        } else if (batch) {
            batch->offset_us = replay->clock.offset_us;
            engine_prepare(engine, packet, &batch->segments[batch->count++]);
            engine->sink_is_full = batch->count == batch->capacity;
        } else {
            engine_process(engine, packet);
        }
        if (engine->counters.packets[OUTCOME_LINK_TYPE] != unsupported) {
            replay->unsupported_link_type = packet->link_type;
            struct capture *capture = &replay->sources[replay->current]->capture;
            if (capture->format == FORMAT_PCAP) { /* so all the rest is too */
                packet->data = NULL;
                return refuse(capture, CAPTURE_BAD_LINK_TYPE, packet->link_type);
            }
        }
    }
    return CAPTURE_SINK_FULL;
}
