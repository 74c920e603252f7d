/* Anchors of a flow that is seen alone, as core/anchors.h. */

const us_t ANCHOR_PAUSE_US = 200000;
const us_t LONGEST_ANCHOR_US = 1000000;
const bit<8> INITIAL_WINDOW = 10;
const bit<8> OLD_INITIAL_WINDOW = 3;
const bit<32> SMALLEST_FULL_SEGMENT = 500;
const bit<8> OPENING_TURNS = 3;

const bit<8> SEARCH_TURNS_LEFT = 3;
const bit<8> SEARCH_MAY_START = 4;
const bit<8> SEARCH_GREETS = 8;
const bit<8> SEARCH_ASKS = 16;
const bit<8> SEARCH_JOINED = 32;
#define SEARCH_HAS(bits) ((meta.own.search_flags & (bits)) != 0)

const bit<8> ANCHOR_NONE = 0;
const bit<8> ANCHOR_CLIENT_HANDSHAKE = 1;
const bit<8> ANCHOR_SERVER_HANDSHAKE = 2;
const bit<8> ANCHOR_GREETING = 3;
const bit<8> ANCHOR_REQUEST = 4;
const bit<8> ANCHOR_FLIGHT = 5;

control EndRun(inout metadata_t meta, in us_t gap_us) {
    apply {
        us_t run_us = meta.segment.now_us - meta.own.run_start_us;
        bool follows_acks = gap_us > run_us >> 1 && meta.own.run_segments >= OLD_INITIAL_WINDOW;
        if (meta.segment.has_timestamp == 1 && !SEARCH_HAS(SEARCH_JOINED)) {
            follows_acks = meta.segment.tsecr[15:0] != meta.own.run_tsecr;
        }
        bit<8> kind = ANCHOR_NONE;
        if (meta.seen.retransmission || gap_us > LONGEST_ANCHOR_US || run_us > LONGEST_ANCHOR_US) {
            kind = ANCHOR_NONE; /* whatever comes next may have waited for a timer */
        } else if (meta.seen.new_ack) {
            if (SEARCH_HAS(SEARCH_GREETS | SEARCH_ASKS)) {
                kind = SEARCH_HAS(SEARCH_GREETS) ? ANCHOR_GREETING : ANCHOR_REQUEST;
            }
        } else if (meta.seen.new_data && follows_acks) {
            bit<8> fewest = SEARCH_HAS(SEARCH_GREETS | SEARCH_TURNS_LEFT) ? OLD_INITIAL_WINDOW : INITIAL_WINDOW;
            if (meta.own.run_length != 0 && meta.own.run_segments >= fewest &&
                (!SEARCH_HAS(SEARCH_JOINED) || meta.own.run_segments == INITIAL_WINDOW)) {
                kind = ANCHOR_FLIGHT;
            }
        } else {
            return;
        }
        meta.own.run_segments = 0;
        if (kind != ANCHOR_NONE) {
            meta.report.anchor_kind = kind;
            meta.report.anchor_us = MAX((bit<32>)run_us, 32w1);
        }
    }
}

control ExtendRun(inout metadata_t meta, in bool asks) {
    apply {
        bit<32> length = MIN(meta.segment.length, (bit<32>)TYPICAL_PAYLOAD);
        if (meta.own.run_segments == 0) {
            if (!SEARCH_HAS(SEARCH_MAY_START)) {
                return;
            }
            bit<8> turns = meta.own.search_flags & SEARCH_TURNS_LEFT;
            meta.own.run_start_us = meta.segment.now_us;
            meta.own.run_tsecr = meta.segment.tsecr[15:0];
            meta.own.run_length = length >= SMALLEST_FULL_SEGMENT ? length[15:0] : 16w0;
            meta.own.search_flags = (turns |-| 1) | (turns > 1 ? SEARCH_GREETS : 8w0) |
                (asks ? SEARCH_ASKS : 8w0) |
                (meta.own.packets_alone != 0 ? 8w0 : meta.own.search_flags & SEARCH_JOINED);
        }
        if (length[15:0] != meta.own.run_length) {
            meta.own.run_length = 0;
        }
        meta.own.run_segments = meta.own.run_segments |+| 1;
    }
}

control SearchForAnchors(inout metadata_t meta) {
    apply {
        us_t gap_us = meta.seen.first_packet ? 48w0 : meta.segment.now_us - meta.own.last_us;
        bool paused = gap_us >= ANCHOR_PAUSE_US;
        bool is_answered = !meta.seen.first_packet && meta.seen.new_ack;
        if (meta.own.run_segments != 0) {
            EndRun.apply(meta, gap_us);
        }
        if (paused || (is_answered && SEARCH_HAS(SEARCH_TURNS_LEFT))) {
            meta.own.search_flags = meta.own.search_flags | SEARCH_MAY_START;
        } else if (SEARCH_HAS(SEARCH_JOINED) && !meta.seen.first_packet) {
            meta.own.search_flags = meta.own.search_flags & ~SEARCH_MAY_START;
        }
        if (meta.seen.new_data) {
            ExtendRun.apply(meta, paused && !is_answered);
            meta.own.search_flags = meta.own.search_flags & ~SEARCH_MAY_START;
        }
    }
}
