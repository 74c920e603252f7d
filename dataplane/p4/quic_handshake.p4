/* Timing a QUIC handshake, as core/quic_handshake.h. */

const bit<8> QUIC_UNOPENED = 0;
const bit<8> QUIC_OPENED = 1;
const bit<8> QUIC_REPLIED = 2;
const bit<8> QUIC_TIMED_BY_SERVER = 3;
const bit<8> QUIC_TIMED_BY_CLIENT = 4;
const bit<8> QUIC_TIMED_BY_BOTH = 5;

const bit<8> PRELUDE_OF_SERVER = 1;
const bit<8> PRELUDE_ONLY_ACKED = 2;
const bit<8> PRELUDE_RETRIED = 4;
const bit<8> PRELUDE_HAS_KEYS = 8;
const bit<8> PRELUDE_AMBIGUOUS = 16;
#define PRELUDE_HAS(bits) ((prelude.marks & (bits)) != 0)

const bit<32> PADDED_INITIAL = 1200;
const bit<32> SMALLEST_SERVER_HELLO = 128;
const us_t EARLIEST_REPEAT_US = 100000;
const us_t BACK_TO_BACK_US = 200;
const us_t SHORTEST_CLIENT_WAIT_US = 500;
const us_t SHORTEST_SERVER_WAIT_US = 4000;
const us_t LONGEST_HANDSHAKE_US = 3000000;
const bit<8> SURE_POINTS = 2;
const bit<8> ENOUGH_POINTS = 6;
const bit<8> ENOUGH_POINTS_IN_HANDSHAKE = 32;

#define CID_OF(word) (word >> ((7 - MIN(word[63:56], 8w7)) << 3))

/* It decides first whether to finish the timing or to await a new answer, and then does so. */
control FollowHandshake(in metadata_t meta, inout prelude_t prelude) {
    apply {
        us_t waited_us = meta.segment.now_us - prelude.since_us;
        bit<64> destination = CID_OF(meta.segment.destination);
        bool is_opener = meta.segment.side == prelude.opener;
        bool is_short = DATAGRAM_HAS(QUIC_SHORT);
        bool has_keys = DATAGRAM_HAS(QUIC_HANDSHAKE | QUIC_SHORT);
        bool opens = DATAGRAM_HAS(QUIC_INITIAL | QUIC_RETRY);
        bool is_late = waited_us > EARLIEST_REPEAT_US;
        bit<8> finished = 0;
        bool awaits = false;
        bool is_ambiguous = false;

        bit<32> version = meta.segment.start[55:24];
        bool starts_again = prelude.stage == QUIC_OPENED && is_opener && version != prelude.version &&
                            meta.segment.kind & ~QUIC_ITS_PORT == QUIC_INITIAL;
        if ((prelude.stage == QUIC_UNOPENED && opens) || starts_again) {
            prelude.version = version;
            prelude.stage = QUIC_OPENED;
            prelude.opener = meta.segment.side;
            prelude.cid = destination;
            prelude.marks = meta.segment.length >= PADDED_INITIAL && !has_keys ? 8w0 : PRELUDE_OF_SERVER;
            awaits = true;
        } else if (prelude.stage == QUIC_REPLIED && is_opener) {
            if (has_keys) {
                finished = QUIC_TIMED_BY_BOTH;
                waited_us = waited_us |-| (us_t)prelude.delay_us;
            } else if (destination == prelude.cid && !PRELUDE_HAS(PRELUDE_ONLY_ACKED)) {
                finished = QUIC_TIMED_BY_BOTH;
            }
        } else if (prelude.stage == QUIC_REPLIED) {
            awaits = PRELUDE_HAS(PRELUDE_ONLY_ACKED);
            is_ambiguous = !awaits && opens && is_late;
            if (!awaits && !is_ambiguous && DATAGRAM_HAS(QUIC_HANDSHAKE) && !PRELUDE_HAS(PRELUDE_HAS_KEYS)) {
                prelude.marks = prelude.marks | PRELUDE_HAS_KEYS;
                prelude.delay_us = (bit<32>)waited_us;
            }
        } else if (prelude.stage == QUIC_OPENED && !is_opener) {
            prelude.stage = QUIC_REPLIED;
            prelude.server_leg_us = PRELUDE_HAS(PRELUDE_AMBIGUOUS) ? 32w0 : MAX((bit<32>)waited_us, 32w1);
            prelude.cid = CID_OF(meta.segment.source);
            awaits = true;
        } else if (prelude.stage == QUIC_OPENED) {
            bool has_new_cid = DATAGRAM_HAS(QUIC_INITIAL | QUIC_HANDSHAKE) && destination != prelude.cid;
            if (!has_new_cid && has_keys && (meta.segment.side == 0 || waited_us < SHORTEST_CLIENT_WAIT_US)) {
                prelude.marks = prelude.marks | PRELUDE_OF_SERVER;
            }
            bool has_waited = meta.segment.now_us - prelude.last_us >= SHORTEST_SERVER_WAIT_US &&
                              prelude.score < ENOUGH_POINTS;
            if (!PRELUDE_HAS(PRELUDE_OF_SERVER)) {
                finished = has_new_cid || has_keys ? QUIC_TIMED_BY_CLIENT : 8w0;
                is_ambiguous = finished == 0 && is_late;
            } else if (PRELUDE_HAS(PRELUDE_ONLY_ACKED)) {
                awaits = true;
            } else if (PRELUDE_HAS(PRELUDE_RETRIED) && !DATAGRAM_HAS(QUIC_RETRY)) {
                finished = QUIC_TIMED_BY_SERVER;
            } else if (opens && is_late) {
                is_ambiguous = true;
            } else if (has_waited && (is_short || PRELUDE_HAS(PRELUDE_HAS_KEYS))) {
                finished = QUIC_TIMED_BY_SERVER;
            } else {
                is_ambiguous = is_short && meta.segment.now_us - prelude.last_us > BACK_TO_BACK_US;
                awaits = !is_short && !PRELUDE_HAS(PRELUDE_AMBIGUOUS);
            }
        }

        if (finished != 0) {
            bool is_valid = !PRELUDE_HAS(PRELUDE_AMBIGUOUS) && waited_us <= LONGEST_HANDSHAKE_US;
            prelude.stage = finished;
            prelude.delay_us = is_valid ? MAX((bit<32>)waited_us, 32w1) : 32w0;
        } else if (is_ambiguous) {
            prelude.marks = prelude.marks | PRELUDE_AMBIGUOUS;
        } else if (awaits) {
            bool only_acks = meta.segment.kind & ~QUIC_ITS_PORT == QUIC_INITIAL &&
                             meta.segment.length < SMALLEST_SERVER_HELLO;
            prelude.since_us = meta.segment.now_us;
            prelude.marks = prelude.marks & (PRELUDE_OF_SERVER | PRELUDE_HAS_KEYS) |
                            (only_acks ? PRELUDE_ONLY_ACKED : 8w0) |
                            (DATAGRAM_HAS(QUIC_RETRY) ? PRELUDE_RETRIED : 8w0) |
                            (DATAGRAM_HAS(QUIC_HANDSHAKE) ? PRELUDE_HAS_KEYS : 8w0);
        }
    }
}

control FollowQuicPrelude(in metadata_t meta, inout prelude_t prelude, out bool deserves_slot) {
    apply {
        deserves_slot = false;
        if (DATAGRAM_HAS(QUIC_EARLY_DATA)) {
            return;
        }
        if (prelude.stage == QUIC_UNOPENED && DATAGRAM_HAS(QUIC_HANDSHAKE) && !DATAGRAM_HAS(QUIC_INITIAL)) {
            prelude.stage = QUIC_TIMED_BY_SERVER; /* joined too late for a time, but it is QUIC */
        }
        FollowHandshake.apply(meta, prelude);

        bit<3> bits = meta.segment.start[60:58];
        if (DATAGRAM_HAS(QUIC_INITIAL | QUIC_RETRY)) {
            prelude.score = 0;
        } else if (DATAGRAM_HAS(QUIC_PLAIN) || (DATAGRAM_HAS(QUIC_SHORT) && prelude.stage != QUIC_UNOPENED)) {
            prelude.score = prelude.score |+| SURE_POINTS;
        } else if (DATAGRAM_HAS(QUIC_SHORT)) {
            prelude.score = bits != prelude.last_bits ? prelude.score |+| 1 : prelude.score |-| 1;
        }
        prelude.last_bits = bits;

        bool is_being_timed = prelude.stage == QUIC_REPLIED;
        deserves_slot = (prelude.stage >= QUIC_TIMED_BY_CLIENT && meta.segment.side == prelude.opener &&
                         DATAGRAM_HAS(QUIC_HANDSHAKE | QUIC_SHORT)) ||
                        prelude.score >= (is_being_timed ? ENOUGH_POINTS_IN_HANDSHAKE : ENOUGH_POINTS);
    }
}

control ReportQuicHandshake(inout metadata_t meta, in prelude_t prelude) {
    apply {
        meta.report.is_peers_handshake = prelude.opener ^ meta.segment.side;
        if (prelude.stage != QUIC_TIMED_BY_BOTH) {
            meta.report.anchor_us = prelude.delay_us;
            meta.report.anchor_kind =
                prelude.stage == QUIC_TIMED_BY_CLIENT ? ANCHOR_CLIENT_HANDSHAKE : ANCHOR_SERVER_HANDSHAKE;
        } else if (prelude.delay_us != 0) {
            meta.report.client_leg_us = prelude.delay_us;
            meta.report.handshake_us = prelude.server_leg_us == 0 ? 32w0 : prelude.server_leg_us + prelude.delay_us;
        }
    }
}
