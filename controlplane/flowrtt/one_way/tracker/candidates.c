#include "candidates.h"
#include "describe.h"

/* The first slots hold candidates that need no history. */
enum direct_slot {
    SLOT_NOVEL,
    SLOT_SECOND_NOVEL,
    SLOT_CLEAREST,
    SLOT_LASTING_NOVEL,
    SLOT_LASTING_SECOND,
    SLOT_LASTING_CLEAREST,
    SLOT_SLOW,
    SLOT_LASTING_SLOW,
    SLOT_HANDSHAKE,
    SLOT_LEGS,
    DIRECT_SLOTS
};

#define KIND(source, recipe)                                                                       \
    {                                                                                              \
        SOURCE_##source, RECIPE_##recipe                                                           \
    }
static const struct slot_kind KINDS[] = {
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(RHYTHM, DIRECT),
    KIND(OPENING, DIRECT),
    KIND(LEGS, DIRECT),
    KIND(OPENING, LEAST),
    KIND(OPENING, LEAST_PLUS_CHANGE),
    KIND(OPENING, LEAST_PLUS_QUEUE),
    KIND(ECHOES, LATEST),
    KIND(ECHOES, LEAST),
    KIND(ECHOES, TYPICAL),
    KIND(ECHOES, LEAST_PLUS_CHANGE),
    KIND(ECHOES, TYPICAL_PLUS_CHANGE),
    KIND(ECHOES, LEAST_PLUS_QUEUE),
    KIND(FLIGHTS, LATEST),
    KIND(FLIGHTS, LEAST),
    KIND(FLIGHTS, TYPICAL),
    KIND(FLIGHTS, LEAST_PLUS_CHANGE),
    KIND(FLIGHTS, TYPICAL_PLUS_CHANGE),
    KIND(REQUESTS, LEAST),
    KIND(REQUESTS, TYPICAL),
    KIND(REQUESTS, LEAST_PLUS_CHANGE),
    KIND(REQUESTS, LEAST_PLUS_QUEUE),
    KIND(LOSSES, LATEST),
    KIND(LOSSES, LEAST),
    KIND(LOSSES, TYPICAL),
    KIND(LOSSES, LEAST_PLUS_CHANGE),
    KIND(LOSSES, TYPICAL_PLUS_CHANGE),
    KIND(LOSSES, SAME_WINDOW),
    KIND(ECN, LATEST),
    KIND(ECN, TYPICAL),
    KIND(ECN, TYPICAL_PLUS_CHANGE),
    KIND(DRAINS, LATEST),
    KIND(DRAINS, TYPICAL),
    KIND(PROBE_RTT, LATEST),
    KIND(PROBE_RTT, TYPICAL),
    KIND(PROBE_RTT, TYPICAL_PLUS_CHANGE),
    KIND(RHYTHM, TYPICAL),
    KIND(RHYTHM, TYPICAL_PLUS_CHANGE),
    KIND(RHYTHM, SAME_WINDOW),
    KIND(TURNS, LATEST),
    KIND(TURNS, LEAST),
    KIND(TURNS, TYPICAL),
    KIND(TURNS, LEAST_PLUS_CHANGE),
    KIND(TURNS, TYPICAL_PLUS_CHANGE),
    KIND(TURNS, LEAST_PLUS_QUEUE),
};
_Static_assert(sizeof(KINDS) / sizeof(*KINDS) == CANDIDATE_SLOTS, "a kind for each slot");

/* QUIC's datagrams show nothing of these four TCP sources, so its networks, which are fitted apart
 * from TCP's, use those slots for evidence that only QUIC has.
 */
static const uint8_t QUIC_SOURCES[SOURCES] = {
    [SOURCE_ECHOES] = SOURCE_REMAINDERS,
    [SOURCE_DRAINS] = SOURCE_CUTS,
    [SOURCE_PROBE_RTT] = SOURCE_HEADS,
    [SOURCE_ECN] = SOURCE_TAILS,
};

struct slot_kind kind_of_slot(int slot, int is_quic)
{
    struct slot_kind kind = KINDS[slot];
    if (is_quic && QUIC_SOURCES[kind.source])
        kind.source = QUIC_SOURCES[kind.source];
    return kind;
}

void list_candidates(const struct scene *scene, struct reading *reading)
{
    const struct tracker *tracker = scene->tracker;
    const float direct[DIRECT_SLOTS] = {
        [SLOT_NOVEL] = scene->now.novel[0],
        [SLOT_SECOND_NOVEL] = scene->now.novel[1],
        [SLOT_CLEAREST] = scene->now.clearest,
        [SLOT_LASTING_NOVEL] = scene->lasting.novel[0],
        [SLOT_LASTING_SECOND] = scene->lasting.novel[1],
        [SLOT_LASTING_CLEAREST] = scene->lasting.clearest,
        [SLOT_SLOW] = scene->now.slow,
        [SLOT_LASTING_SLOW] = scene->lasting.slow,
        [SLOT_HANDSHAKE] = tracker->hints.handshake_ms / 1000,
        [SLOT_LEGS] = tracker->hints.legs_ms / 1000,
    };
    reading->filled = 0;
    for (int slot = 0; slot < CANDIDATE_SLOTS; slot++) {
        struct slot_kind kind = kind_of_slot(slot, tracker->is_quic);
        struct suggestion found = {0};
        if (slot >= DIRECT_SLOTS)
            found = suggest(&tracker->histories[kind.source], kind.recipe, &scene->present);
        else
            found.rtt = found.anchor_rtt = direct[slot];
        if (slot == SLOT_HANDSHAKE)
            found.newest_age = found.own_age = scene->present.time;
        if (found.rtt > 0) {
            describe_candidate(scene, &found, &reading->candidates[slot]);
            reading->filled |= 1ull << slot;
        }
    }
}
