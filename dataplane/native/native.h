/* The native data plane, as Python calls it. The build hands this file to cffi. */
#pragma once
#include <stddef.h>

#include "../core/abi.h"

/* The same signature as libbpf's ring buffer callback. Negative means "let me catch up". */
typedef int (*event_sink)(void *context, void *event, size_t size);

struct packet {
    const uint8_t *data;
    uint32_t captured_length, wire_length;
    uint64_t time_us;
    uint32_t link_type; /* a LINKTYPE_ number */
    uint32_t interface;
    uint8_t swapped; /* it was captured on a machine of the other byte order */
};

/* A packet of a capture. Its key is not sorted: it holds the source, then the destination. */
struct packet_row {
    struct segment segment; /* now_us is the capture's own time */
    uint32_t ip_bytes;
};

enum content {
    CONTENT_NOT_IP = 256,
    CONTENT_ENCRYPTED_WIFI,
    CONTENT_WIFI_CONTROL,
    CONTENT_DNS,
    CONTENT_VPN,
    CONTENT_UDP_TUNNEL,
    CONTENT_LIKE_QUIC,
    CONTENT_KINDS
};

/* See clock.h. */
struct clock_watch {
    uint32_t tick_us; /* 0 for a fine clock, and UINT32_MAX for one that has not moved */
    uint32_t least_step_us, last_side;
    uint64_t last_us, last_hash;
    uint64_t steps, ties, turns, tied_turns;
};

struct engine {
    struct settings settings;
    struct counters counters;
    struct connection *connections;
    struct bucket *buckets;
    uint64_t *handshakes;
    struct ale_row *ale_rows;
    event_sink sink;
    void *sink_context;
    uint8_t sink_is_full;
    uint64_t not_tcp[CONTENT_KINDS]; /* by IP protocol, or enum content */
    uint16_t like_quic_port;         /* the lower port of the last such datagram */
    struct clock_watch clock;
    struct recent_row recent_rows[RECENT_ROWS_IN_ALL];
    struct prelude_row prelude_rows[PRELUDE_ROWS];
};

struct engine *engine_new(const struct settings *settings);
void engine_free(struct engine *engine);
void engine_process(struct engine *engine, const struct packet *packet);

/* Runs rows, which all counted as TCP when they were listed, until the deadline or a full sink.
 * Returns how many.
 */
size_t engine_process_rows(struct engine *engine, const struct packet_row *rows, size_t count,
                           uint64_t deadline_us);

/* Parses without observing. False, and counted, for a packet that cannot be timed. */
int engine_parse(struct engine *engine, const struct packet *packet, struct packet_row *row);

enum capture_status {
    CAPTURE_PACKET,
    CAPTURE_NEEDS_BYTES,
    CAPTURE_NEEDS_SOURCE,
    CAPTURE_DEADLINE,
    CAPTURE_SINK_FULL,
    /* Errors. `detail` holds the offending number. */
    CAPTURE_UNKNOWN_FORMAT,
    CAPTURE_BAD_LENGTH,
    CAPTURE_BAD_INTERFACE,
    CAPTURE_TOO_MANY_INTERFACES,
    CAPTURE_NO_TIMESTAMPS,
    CAPTURE_BAD_LINK_TYPE,
};

/* Where a capture has got to, on the engine's clock. */
struct replay_clock {
    uint64_t offset_us; /* engine time less capture time, modulo 2^64 */
    uint64_t latest_us;
    uint64_t pending_us;  /* the time of the packet that it has stopped at */
    uint64_t deadline_us; /* stop before the first packet at or after this */
};

/* Packets that one thread has parsed, for another to observe. They all have the same offset. */
struct segment_batch {
    struct segment *segments;
    size_t count, capacity, done;
    uint64_t offset_us;
};

/* Parses a packet for a batch. If it cannot be timed, it is counted, and has no `wire_packets`. */
void engine_prepare(struct engine *engine, const struct packet *packet, struct segment *segment);

/* Does for the rest of a batch what replay_run() does for a file. At its end, it needs bytes. */
enum capture_status engine_process_batch(struct engine *engine, struct segment_batch *batch,
                                         struct replay_clock *clock);

enum capture_format { FORMAT_UNKNOWN, FORMAT_PCAP, FORMAT_PCAPNG, FORMAT_TSH };
enum { MAX_RECORD_BYTES = 1048576, MAX_SKIPPED_BYTES = 268435456, MAX_INTERFACES = 1024 };

struct capture_interface {
    uint32_t link_type;
    uint64_t ticks_per_second;
    uint64_t offset_us;
};

/* A push parser: it reads records from data[at:size], which its caller refills. */
struct capture {
    const uint8_t *data;
    size_t size, at;
    uint64_t skipping; /* what is left of a block that we do not need */
    uint64_t detail;
    uint32_t record_header_bytes;
    uint32_t interface_count;
    uint8_t format, swapped;
    uint8_t rebuilt[40]; /* the headers of a TSH record */
    struct capture_interface interfaces[MAX_INTERFACES];
};

/* One file that is being read. */
struct reader {
    struct capture capture;
    struct packet pending;
    uint32_t
        lane; /* files that overlap in time are from different taps, and have different lanes */
};

enum { MAX_SOURCES = 64 };

/* Feeds captures to an engine in order of time, on a clock that starts with the first packet. The
 * caller adds each file when its time has come, and takes it out at its end.
 */
struct replay {
    struct reader *sources[MAX_SOURCES];
    uint32_t source_count;
    uint32_t current;        /* the source that a status is about */
    uint64_t next_source_us; /* the capture time at which the next file starts */
    struct packet pending;
    uint64_t pending_offset_us;
    struct replay_clock clock;
    uint64_t steps_back; /* by more than the 100 ms that capturing on many CPUs can explain */
    uint32_t unsupported_link_type;
    /* If set, packets are listed here instead of being observed. A full list is a full sink. */
    struct packet_row *rows;
    size_t row_count, row_capacity;
    struct segment_batch *batch; /* likewise, but the packets are placed in time */
};

/* Reads the source's next packet into `pending`, unless one is there. */
enum capture_status reader_peek(struct reader *source);

enum capture_status replay_run(struct replay *replay, struct engine *engine);
