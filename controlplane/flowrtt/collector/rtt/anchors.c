#include "anchors.h"

enum {
    RENEWED_AFTER_US = 60000000, /* an anchor that agrees then replaces the least one */
    HALF_CONFIDENCE_MS = 60000,
    LONGEST_REQUEST_US = 500000,
    BUNCHED_US = 500, /* packets that a queue or a radio releases together arrive this close */
    SUSPICIOUSLY_EARLY = 2, /* times less than the client's handshake */
};

static bool agree(uint32_t a_us, uint32_t b_us)
{
    return MAX(a_us, b_us) - MIN(a_us, b_us) <= MIN(a_us, b_us) / 4;
}

/* A server's data, too, is followed by data from its peer, but after the user has had a think.
 * Without the handshake, the client is the one with the higher port.
 */
static bool is_client(const struct collector *collector, const struct slot *slot, int side)
{
    if (slot->opening)
        return slot->opening == ANCHOR_CLIENT_HANDSHAKE;
    const struct connection_key *key = &collector->table[slot - collector->slots].key;
    return key->port[side] > key->port[!side];
}

/* An anchor is early if its two packets were bunched on their way. It is also early where both
 * hosts speak at once, as in SSH: what seems to answer a greeting was on its way already.
 */
static bool is_no_answer(const struct slot *slot, const struct anchor_event *event)
{
    int kind = event->header.flags;
    bool is_handshake = kind == ANCHOR_CLIENT_HANDSHAKE || kind == ANCHOR_SERVER_HANDSHAKE;
    bool is_short_path = slot->opening && slot->handshake_us < 4 * BUNCHED_US;
    if (!is_handshake && !is_short_path && event->delay_us < BUNCHED_US)
        return true;
    if ((kind != ANCHOR_GREETING && kind != ANCHOR_REQUEST) || !slot->opening)
        return false;
    uint32_t times =
        slot->opening == ANCHOR_CLIENT_HANDSHAKE ? SUSPICIOUSLY_EARLY : 8 * SUSPICIOUSLY_EARLY;
    return event->delay_us < slot->handshake_us / times;
}

/* A request may have waited for a slow server, and a server's handshake for a client that was slow
 * to ask. It takes a second anchor that agrees, or for the handshake timestamps to follow it with.
 */
static bool stands_alone(const struct anchor_event *event)
{
    if (event->header.flags == ANCHOR_SERVER_HANDSHAKE)
        return event->tsval || event->tsecr || event->is_prompt;
    return event->header.flags != ANCHOR_REQUEST;
}

void add_anchor(const struct collector *collector, struct slot *slot,
                const struct anchor_event *event)
{
    int side = event->header.flow & 1, kind = event->header.flags;
    bool is_handshake = kind == ANCHOR_CLIENT_HANDSHAKE || kind == ANCHOR_SERVER_HANDSHAKE;
    if (slot->client_leg_us || (slot->anchor_kind && slot->anchor_side != side) ||
        (!is_handshake && collector->mode != MODE_AUTO) || is_no_answer(slot, event) ||
        (kind == ANCHOR_REQUEST && !is_client(collector, slot, side)))
        return;
    struct least_anchor *least = &slot->anchor;
    bool confirms = slot->anchor_kind && agree(event->delay_us, least->delay_us);
    bool is_lower = !slot->anchor_kind || event->delay_us < least->delay_us;
    if (!confirms && !is_lower)
        return;

    if (is_handshake) {
        slot->opening = kind;
        slot->handshake_us = event->delay_us;
    }
    slot->anchor_is_trusted |=
        stands_alone(event) || (confirms && event->delay_us < LONGEST_REQUEST_US);
    slot->handshake_at_ms = event->header.time_us / 1000;
    if (is_lower || (uint32_t)event->header.time_us - least->time_us > RENEWED_AFTER_US) {
        *least = (struct least_anchor){event->header.time_us, event->delay_us, event->tsval,
                                       event->tsecr};
        slot->anchor_kind = kind;
        slot->anchor_side = side;
    }
}

static uint32_t anchor_age_ms(const struct slot *slot, uint64_t now_us)
{
    uint32_t age_ms = (uint32_t)(now_us / 1000) - slot->handshake_at_ms;
    return age_ms > UINT32_MAX - FRESH_MS ? 0 : age_ms; /* it may be just ahead */
}

struct rtt anchored_rtt(const struct slot *slot, int side, uint64_t now_us, uint32_t oldest_ms)
{
    uint32_t age_ms = anchor_age_ms(slot, now_us);
    if (!slot->anchor_is_trusted || slot->anchor_side != side || age_ms > oldest_ms)
        return NO_RTT;
    float confidence = (slot->opening == ANCHOR_CLIENT_HANDSHAKE ? HELD : APPROXIMATE) / 100.0f;
    confidence /= 1 + (float)(age_ms - MIN(age_ms, FRESH_MS)) / HALF_CONFIDENCE_MS;
    return (struct rtt){slot->anchor.delay_us / 1000.0f,
                        NAN,
                        NAN,
                        MAX(confidence, 0.01f),
                        slot->anchor_kind == slot->opening ? METHOD_HANDSHAKE : METHOD_ANCHOR,
                        slot->handshake_at_ms};
}

float one_way_handshake_ms(const struct slot *slot, int side)
{
    if (!slot->opening || slot->anchor_side != side)
        return NAN;
    /* A client may wait before its first request, which only a later anchor can show. */
    bool was_late = slot->opening == ANCHOR_SERVER_HANDSHAKE &&
                    !agree(slot->handshake_us, slot->anchor.delay_us);
    return was_late ? NAN : slot->handshake_us / 1000.0f;
}

void hint_at_anchors(const struct collector *collector, const struct slot *slot, int side,
                     uint64_t now_us, struct flow_hints *hints)
{
    hints->is_server = !is_client(collector, slot, side);
    if (!slot->anchor_kind || slot->anchor_side != side)
        return;
    uint64_t confirmed_us = (now_us / 1000 - anchor_age_ms(slot, now_us)) * 1000;
    hints->handshake_ms = slot->opening ? slot->handshake_us / 1000.0f : 0;
    hints->anchor_us = slot->anchor.delay_us;
    hints->anchor_tsval = slot->anchor.tsval;
    hints->anchor_tsecr = slot->anchor.tsecr;
    hints->anchor_time_us = confirmed_us + (int32_t)(slot->anchor.time_us - (uint32_t)confirmed_us);
    hints->anchor_kind = slot->anchor_kind;
    hints->anchor_is_trusted = slot->anchor_is_trusted;
}
