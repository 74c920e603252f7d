/* Times a QUIC handshake by its packets' types, sizes and connection IDs (RFC 9312, 3.8.1), and
 * decides when the datagrams have shown that they belong to a real connection. Initial packets
 * alone are never enough, since anyone can forge them.
 */
#pragma once
#include "anchors.h"
#include "preludes.h"

enum quic_stage {
    QUIC_UNOPENED, /* no handshake has been seen */
    QUIC_OPENED,   /* one side has spoken: the opener */
    QUIC_REPLIED,
    /* Timing is finished. The name says which directions were seen. */
    QUIC_TIMED_BY_SERVER,
    QUIC_TIMED_BY_CLIENT,
    QUIC_TIMED_BY_BOTH,
};

enum prelude_flag {
    PRELUDE_OF_SERVER = 1,  /* the opener cannot be a client */
    PRELUDE_ONLY_ACKED = 2, /* the server has sent nothing yet that the client would answer */
    PRELUDE_RETRIED = 4,
    PRELUDE_HAS_KEYS = 8,   /* the server has sent a Handshake packet */
    PRELUDE_AMBIGUOUS = 16, /* it is unclear which packets belong together */
};

enum {
    PADDED_INITIAL = 1200, /* a client pads its Initial datagrams to at least this size */
    SMALLEST_SERVER_HELLO = 128,
    EARLIEST_REPEAT_US = 100000,
    LONGEST_HANDSHAKE_US = 3000000,
    BACK_TO_BACK_US = 200,
    SHORTEST_CLIENT_WAIT_US = 500,
    SHORTEST_SERVER_WAIT_US = 4000, /* a server may take almost this long to send one flight */
};
/* A connection gets its slot at ENOUGH_POINTS, and a datagram that is surely QUIC scores
 * SURE_POINTS. With 0-RTT, a server sends data before the client has answered. So a handshake that
 * is still being timed needs more points, or that data would end the timing early.
 */
enum { SURE_POINTS = 2, ENOUGH_POINTS = 6, ENOUGH_POINTS_IN_HANDSHAKE = 32 };
/* Bits of a short header's first byte that header protection makes random. The two lowest bits are
 * left out, because they also vary in DTLS.
 */
enum { PROTECTED_BITS = 0x1c };
enum { VERSION_HASHES = 251 }; /* the largest prime that fits in a byte */

INLINE uint32_t flags_of_flight(const struct segment *segment)
{
    bool only_acks = (segment->flags & ~QUIC_ITS_PORT) == QUIC_INITIAL &&
                     segment->length < SMALLEST_SERVER_HELLO;
    return only_acks * PRELUDE_ONLY_ACKED | (segment->flags & QUIC_RETRY ? PRELUDE_RETRIED : 0) |
           (segment->flags & QUIC_HANDSHAKE ? PRELUDE_HAS_KEYS : 0);
}

INLINE void await_answer(const struct segment *segment, struct prelude *prelude)
{
    prelude->since_us = segment->now_us;
    prelude->flags &= PRELUDE_OF_SERVER | PRELUDE_HAS_KEYS;
    prelude->flags |= flags_of_flight(segment);
}

INLINE void finish_timing(struct prelude *prelude, enum quic_stage stage, uint32_t delay_us)
{
    bool is_valid = !(prelude->flags & PRELUDE_AMBIGUOUS) && delay_us <= LONGEST_HANDSHAKE_US;
    prelude->stage = stage;
    prelude->delay_us = is_valid ? MAX(delay_us, 1) : 0;
}

/* For a server whose client is not seen. After sending its flight, the server is silent until the
 * client's answer arrives, so that pause is an RTT.
 */
INLINE void follow_lone_server(const struct segment *segment, struct prelude *prelude,
                               uint32_t waited_us)
{
    bool is_short = segment->flags & QUIC_SHORT;
    uint32_t gap_us = prelude_age_us(prelude, segment->now_us);
    bool has_waited = gap_us >= SHORTEST_SERVER_WAIT_US && prelude->score < ENOUGH_POINTS;
    if (prelude->flags & PRELUDE_ONLY_ACKED)
        await_answer(segment, prelude);
    else if (prelude->flags & PRELUDE_RETRIED && !(segment->flags & QUIC_RETRY))
        finish_timing(prelude, QUIC_TIMED_BY_SERVER, waited_us);
    else if (segment->flags & (QUIC_INITIAL | QUIC_RETRY) && waited_us > EARLIEST_REPEAT_US)
        prelude->flags |= PRELUDE_AMBIGUOUS;
    else if (has_waited && (is_short || prelude->flags & PRELUDE_HAS_KEYS))
        finish_timing(prelude, QUIC_TIMED_BY_SERVER, waited_us);
    else if (is_short && gap_us > BACK_TO_BACK_US) /* it may be the answer, on a short path */
        prelude->flags |= PRELUDE_AMBIGUOUS;
    else if (!is_short && !(prelude->flags & PRELUDE_AMBIGUOUS))
        await_answer(segment, prelude);
}

/* A client shows that it has heard from the server by a new connection ID, or by new keys. */
INLINE void follow_opener(const struct segment *segment, struct prelude *prelude,
                          uint32_t waited_us)
{
    bool has_keys = segment->flags & (QUIC_HANDSHAKE | QUIC_SHORT);
    if (segment->flags & (QUIC_INITIAL | QUIC_HANDSHAKE) && segment->ack != prelude->cid &&
        !(prelude->flags & PRELUDE_OF_SERVER)) {
        finish_timing(prelude, QUIC_TIMED_BY_CLIENT, waited_us);
        return;
    }
    bool has_lower_port = !segment->side;
    if (has_keys && (has_lower_port || waited_us < SHORTEST_CLIENT_WAIT_US))
        prelude->flags |= PRELUDE_OF_SERVER;
    if (prelude->flags & PRELUDE_OF_SERVER)
        follow_lone_server(segment, prelude, waited_us);
    else if (has_keys)
        finish_timing(prelude, QUIC_TIMED_BY_CLIENT, waited_us);
    else if (waited_us > EARLIEST_REPEAT_US)
        prelude->flags |= PRELUDE_AMBIGUOUS;
}

INLINE void follow_both(const struct segment *segment, struct prelude *prelude, uint32_t waited_us)
{
    if (segment->side == prelude->opener) {
        if (segment->flags & (QUIC_HANDSHAKE | QUIC_SHORT))
            finish_timing(prelude, QUIC_TIMED_BY_BOTH,
                          waited_us - MIN(prelude->delay_us, waited_us));
        else if (segment->ack == prelude->cid && !(prelude->flags & PRELUDE_ONLY_ACKED))
            finish_timing(prelude, QUIC_TIMED_BY_BOTH, waited_us);
    } else if (prelude->flags & PRELUDE_ONLY_ACKED) {
        await_answer(segment, prelude);
    } else if (segment->flags & (QUIC_INITIAL | QUIC_RETRY) && waited_us > EARLIEST_REPEAT_US) {
        prelude->flags |= PRELUDE_AMBIGUOUS;
    } else if (segment->flags & QUIC_HANDSHAKE && !(prelude->flags & PRELUDE_HAS_KEYS)) {
        /* The server's first datagram may have been a padded ACK, sent while it was still signing.
         * A client's Handshake packet answers this datagram, and not that one.
         */
        prelude->flags |= PRELUDE_HAS_KEYS;
        prelude->delay_us = waited_us;
    }
}

/* After version negotiation a client starts again, with a version that the server speaks. */
INLINE bool starts_again(const struct segment *segment, const struct prelude *prelude)
{
    return prelude->stage == QUIC_OPENED && segment->side == prelude->opener &&
           (segment->flags & ~QUIC_ITS_PORT) == QUIC_INITIAL &&
           segment->tsecr % VERSION_HASHES != prelude->version;
}

INLINE void follow_handshake(const struct segment *segment, struct prelude *prelude)
{
    int32_t elapsed = (uint32_t)segment->now_us - prelude->since_us;
    uint32_t waited_us = MAX(elapsed, 0);
    if (prelude->stage == QUIC_UNOPENED || starts_again(segment, prelude)) {
        if (!(segment->flags & (QUIC_INITIAL | QUIC_RETRY)))
            return;
        prelude->stage = QUIC_OPENED;
        prelude->opener = segment->side;
        prelude->cid = segment->ack;
        prelude->version = segment->tsecr % VERSION_HASHES;
        bool may_be_client =
            segment->length >= PADDED_INITIAL && !(segment->flags & QUIC_HANDSHAKE);
        prelude->flags = may_be_client ? 0 : PRELUDE_OF_SERVER;
        await_answer(segment, prelude);
    } else if (prelude->stage == QUIC_REPLIED) {
        follow_both(segment, prelude, waited_us);
    } else if (prelude->stage == QUIC_OPENED && segment->side == prelude->opener) {
        follow_opener(segment, prelude, waited_us);
    } else if (prelude->stage == QUIC_OPENED) {
        prelude->stage = QUIC_REPLIED;
        prelude->server_leg_us = prelude->flags & PRELUDE_AMBIGUOUS ? 0 : MAX(waited_us, 1);
        prelude->cid = segment->tsval;
        await_answer(segment, prelude);
    }
}

/* A short header without the fixed bit (RFC 9287) can be recognised only by its protected bits,
 * which should change from one datagram to the next.
 */
INLINE void keep_score(const struct segment *segment, struct prelude *prelude)
{
    uint32_t bits = segment->window & PROTECTED_BITS;
    if (segment->flags & (QUIC_INITIAL | QUIC_RETRY))
        prelude->score = 0;
    else if (segment->flags & QUIC_PLAIN || (segment->flags & QUIC_SHORT && prelude->stage))
        prelude->score += SURE_POINTS;
    else if (segment->flags & QUIC_SHORT && bits != prelude->last_bits)
        prelude->score++;
    else if (segment->flags & QUIC_SHORT && prelude->score)
        prelude->score--;
    prelude->last_bits = bits;
}

/* Returns whether the connection now deserves a slot. */
STAGE int follow_quic_prelude(const struct segment *segment, struct prelude *prelude)
{
    if (!segment || !prelude || segment->flags & QUIC_EARLY_DATA)
        return false;
    if (!prelude->stage && segment->flags & QUIC_HANDSHAKE && !(segment->flags & QUIC_INITIAL))
        prelude->stage = QUIC_TIMED_BY_SERVER; /* too late to time it, but it is QUIC */
    follow_handshake(segment, prelude);
    keep_score(segment, prelude);
    if (prelude->stage >= QUIC_TIMED_BY_CLIENT && segment->side == prelude->opener &&
        segment->flags & (QUIC_HANDSHAKE | QUIC_SHORT))
        return true;
    bool is_being_timed = prelude->stage == QUIC_REPLIED;
    return prelude->score >= (is_being_timed ? ENOUGH_POINTS_IN_HANDSHAKE : ENOUGH_POINTS);
}

/* Reports the handshake's time. It must be called after the connection has got its slot. */
INLINE void send_quic_handshake(const struct segment *segment, const struct prelude *prelude)
{
    if (!prelude->delay_us)
        return;
    struct event_header header = flow_event(segment);
    header.flow = segment->slot * 2 + (prelude->opener & 1);
    if (prelude->stage == QUIC_TIMED_BY_BOTH) {
        uint32_t total_us = prelude->server_leg_us ? prelude->server_leg_us + prelude->delay_us : 0;
        struct handshake_event event = {header, total_us, prelude->delay_us};
        event.header.kind = EVENT_HANDSHAKE;
        SEND(event);
        return;
    }
    struct anchor_event event = {header, prelude->delay_us, .is_prompt = true};
    event.header.kind = EVENT_ANCHOR;
    event.header.flags =
        prelude->stage == QUIC_TIMED_BY_CLIENT ? ANCHOR_CLIENT_HANDSHAKE : ANCHOR_SERVER_HANDSHAKE;
    SEND(event);
}
