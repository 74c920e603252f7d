#include <stdlib.h>

#include "core/segment.h"
#include "samples.h"
#include "spin.h"

enum {
    SHORTEST_RUN = 3,   /* datagrams. Reordering and a random bit make shorter ones. */
    WHOLE_FLIGHT = 8,   /* datagrams that may be all that a window allows */
    MOST_REFUSALS = 4,  /* in a row. Then the path may have changed, and the tracker takes over. */
    NOISE_MEMORY = 32,  /* datagrams */
    RANDOM_AFTER = 200, /* changes in a row while it is noisy */
    LONGEST_WAIT_MS = 1000,
    LONGEST_PERIOD_MS = 5000,
};
/* Points for edges in a row, before the first sample counts. A random bit seldom stays the same for
 * most of the handshake's RTT or for a whole flight, so such an edge scores more.
 */
enum { PROOF = 12, LONG_RUN_POINTS = 3 };
/* In false changes per datagram. A random bit has from 0.2 to 0.5. */
#define NOISY 0.15f
#define QUIET 0.05f

/* The datagrams from one change to a later one. */
struct stretch {
    float longest_gap_ms;
    uint32_t datagrams;
    bool gap_follows_full;
};

struct spin_side {
    uint64_t edge_us, change_us;
    struct stretch stretch; /* from the edge to the latest change */
    float change_gap_ms;
    float leg_ms; /* what we believe of the leg to this host; 0 if nothing */
    uint8_t edge_flags, change_flags;
};

struct spin {
    struct spin_side side[2];
    uint64_t sample_us;
    float rtt_ms, least_ms; /* what we believe; 0 if nothing */
    float noise;
    uint32_t noisy_changes;
    uint8_t points, refusals_in_a_row;
    bool is_noisy;
};

static float ms_between(uint64_t earlier_us, uint64_t later_us)
{
    return MAX(elapsed_us(later_us, earlier_us), 1) / 1000.0f;
}

/* `ms` is how long the bit had stayed the same. Returns whether it can be trusted. */
static bool judge_change(struct spin *spin, bool is_false, uint32_t datagrams, float ms)
{
    spin->noise *= powf(1 - 1.0f / NOISE_MEMORY, datagrams);
    spin->noise += (float)is_false / NOISE_MEMORY;
    spin->is_noisy = spin->noise > (spin->is_noisy ? QUIET : NOISY);
    spin->noisy_changes = spin->is_noisy ? spin->noisy_changes + 1 : 0;
    bool is_long = datagrams >= WHOLE_FLIGHT || (spin->least_ms && ms > 0.75f * spin->least_ms);
    /* Once it has been proved, a little reordering does not undo that. */
    if (spin->is_noisy || (is_false && spin->points < PROOF))
        spin->points = 0;
    else if (!is_false)
        spin->points = MIN(spin->points + (is_long ? LONG_RUN_POINTS : 1), PROOF);
    return spin->points == PROOF;
}

/* A round trip may have become much shorter, but then datagrams still come many to a run. */
static bool is_too_soon(const struct spin *spin, float ms, uint32_t datagrams, uint64_t now_us)
{
    if (datagrams < SHORTEST_RUN)
        return ms < MAX(spin->least_ms / 2, spin->rtt_ms / 4);
    return ms < spin->rtt_ms / 4 && ms_between(spin->sample_us, now_us) < FRESH_MS;
}

enum sample_kind {
    SAMPLE_IDLE,  /* a host may have had nothing to send, and it is longer than what we know */
    SAMPLE_BOUND, /* the same, but it confirms or lowers what we know */
    SAMPLE_SURE,
};

/* A host may have waited for `held_ms` of this delay, which was `known_ms` before. `had_more` says
 * that it had cause to send at once.
 */
static enum sample_kind kind_of(const struct spin *spin, float ms, float held_ms, float known_ms,
                                bool had_more)
{
    float rtt_ms = ms + spin->rtt_ms - known_ms;
    if (ms > LONGEST_PERIOD_MS)
        return SAMPLE_IDLE;
    if (!spin->rtt_ms)
        return held_ms < LONGEST_WAIT_MS && (held_ms <= rtt_ms / 4 || had_more) ? SAMPLE_SURE
                                                                                : SAMPLE_IDLE;
    bool has_surely_grown =
        ms - held_ms > known_ms + spin->rtt_ms / 8 && held_ms <= MAX(spin->rtt_ms, rtt_ms / 4);
    bool waited_for_window = had_more && ms <= known_ms + 1.5f * spin->rtt_ms;
    if (held_ms < LONGEST_WAIT_MS &&
        (held_ms <= rtt_ms / 8 || has_surely_grown || waited_for_window))
        return SAMPLE_SURE;
    return ms <= known_ms + spin->rtt_ms / 6 ? SAMPLE_BOUND : SAMPLE_IDLE;
}

/* A bound never raises it, or a series of idle times, each a little longer, could. */
static void believe(float *known_ms, float ms, enum sample_kind kind)
{
    *known_ms = kind == SAMPLE_SURE || !*known_ms ? ms : MIN(ms, *known_ms);
}

static void note_sample(struct spin *spin, uint64_t now_us)
{
    spin->least_ms = spin->least_ms ? MIN(spin->least_ms, spin->rtt_ms) : spin->rtt_ms;
    spin->sample_us = now_us;
    spin->refusals_in_a_row = 0;
}

static void add_period(const struct collector *collector, struct connection_state *state, int side)
{
    struct spin *spin = state->spin;
    const struct spin_side *own = &spin->side[side];
    const struct stretch *stretch = &own->stretch;
    float ms = ms_between(own->edge_us, own->change_us);
    /* The peer acknowledges data soon, so then only this host's silence before the edge counts.
     * Unless the data was lost, and a longer silence followed.
     */
    bool was_answered = own->edge_flags & SPIN_ON_DATA && stretch->longest_gap_ms <= spin->rtt_ms;
    float held_ms = was_answered ? own->change_gap_ms : stretch->longest_gap_ms;
    bool is_after_full =
        was_answered ? own->change_flags & SPIN_AFTER_FULL : stretch->gap_follows_full;
    bool had_more =
        is_after_full && stretch->datagrams >= (spin->rtt_ms ? SHORTEST_RUN : WHOLE_FLIGHT);
    enum sample_kind kind = kind_of(spin, ms, held_ms, spin->rtt_ms, had_more);
    if (kind == SAMPLE_IDLE) {
        spin->refusals_in_a_row = MIN(spin->refusals_in_a_row + 1, MOST_REFUSALS);
        return;
    }
    believe(&spin->rtt_ms, ms, kind);
    note_sample(spin, own->change_us);
    add_weighted(&state->flow[side].one_way, ms, ms, own->change_us, METHOD_SPIN,
                 kind == SAMPLE_SURE ? SURE : HELD);
    add_to_statistics(collector, &state->flow[side], ms, METHOD_SPIN);
}

/* With one direction, only the run that follows a change shows whether it was an edge. */
static void follow_alone(const struct collector *collector, struct connection_state *state,
                         const struct edge_event *event)
{
    int side = event->header.flow & 1;
    struct spin *spin = state->spin;
    struct spin_side *own = &spin->side[side];
    uint64_t now_us = event->header.time_us;
    uint32_t run = event->run_datagrams;
    if (!own->change_us)
        return;
    bool is_false = (run < SHORTEST_RUN && !spin->least_ms) ||
                    is_too_soon(spin, ms_between(own->change_us, now_us), run, now_us);
    bool is_trusted = judge_change(spin, is_false, run, ms_between(own->change_us, now_us));
    if (is_false || (own->edge_us && !((own->edge_flags ^ own->change_flags) & SPIN_VALUE)))
        return;
    float period_ms = ms_between(own->edge_us, own->change_us);
    if (own->edge_us && is_too_soon(spin, period_ms, MIN(run, own->stretch.datagrams), now_us))
        return;
    if (is_trusted && own->edge_us)
        add_period(collector, state, side);
    own->edge_us = own->change_us;
    own->edge_flags = own->change_flags;
    own->stretch = (struct stretch){0};
}

static void add_spin_leg(const struct collector *collector, struct connection_state *state,
                         const struct edge_event *event)
{
    int side = event->header.flow & 1;
    struct spin *spin = state->spin;
    struct flow_state *host = &state->flow[side], *peer = &state->flow[!side];
    uint64_t now_us = event->header.time_us;
    float ms = ms_between(spin->side[!side].edge_us, now_us),
          held_ms = MIN(ms, event->gap_us / 1000.0f);
    float longest_ms = event->longest_gap_us / 1000.0f;
    if (longest_ms > spin->rtt_ms &&
        longest_ms < ms) /* the peer's edge was lost, before a silence */
        held_ms = longest_ms;
    float *known_ms = &spin->side[side].leg_ms, other_ms = spin->side[!side].leg_ms;
    /* Data is acknowledged soon, and a sender whose datagrams are full waits only for its window.
     */
    bool had_more =
        spin->side[!side].edge_flags & SPIN_ON_DATA || event->header.flags & SPIN_AFTER_FULL;
    enum sample_kind kind = kind_of(spin, ms, held_ms, MIN(*known_ms, spin->rtt_ms), had_more);
    if (kind == SAMPLE_IDLE)
        return;
    believe(known_ms, ms, kind);
    float rtt_ms = ms + other_ms;
    add_weighted(&host->near, ms, rtt_ms, now_us, METHOD_SPIN, SURE);
    add_weighted(&peer->far, ms, rtt_ms, now_us, METHOD_SPIN, SURE);
    if (!other_ms)
        return;
    spin->rtt_ms = *known_ms + other_ms;
    note_sample(spin, now_us);
    add_to_statistics(collector, peer, rtt_ms, METHOD_SPIN);
}

/* With both directions, edges take turns. */
static void follow_both(const struct collector *collector, struct connection_state *state,
                        const struct edge_event *event)
{
    int side = event->header.flow & 1;
    struct spin *spin = state->spin;
    struct spin_side *own = &spin->side[side], *peer = &spin->side[!side];
    uint64_t now_us = event->header.time_us;
    bool is_false =
        own->edge_us &&
        (peer->edge_us < own->edge_us || !((own->edge_flags ^ event->header.flags) & SPIN_VALUE) ||
         is_too_soon(spin, ms_between(own->edge_us, now_us),
                     own->stretch.datagrams + event->run_datagrams, now_us));
    bool is_trusted = judge_change(spin, is_false, event->run_datagrams,
                                   own->change_us ? ms_between(own->change_us, now_us) : 0);
    /* After an edge that we missed, no change would seem to come in turn. */
    bool is_stuck = is_false && ms_between(MAX(own->edge_us, peer->edge_us), now_us) >
                                    MAX(2 * spin->rtt_ms, 100);
    if (is_false && !is_stuck)
        return;
    if (is_stuck)
        peer->edge_us = 0;
    else if (is_trusted && peer->edge_us)
        add_spin_leg(collector, state, event);
    own->edge_us = now_us;
    own->edge_flags = event->header.flags;
    own->stretch = (struct stretch){0};
}

static struct spin *new_spin(const struct collector *collector,
                             const struct connection_state *state)
{
    struct spin *spin = calloc(1, sizeof(*spin));
    const struct slot *slot = &collector->slots[state->slot];
    if (!spin)
        return NULL;
    spin->rtt_ms = spin->least_ms = slot->handshake_us / 1000.0f;
    for (int side = 0; side < 2; side++)
        spin->side[side].leg_ms = state->flow[side].near.latest_ms;
    return spin;
}

void add_spin_change(struct collector *collector, struct connection_state *state,
                     const struct edge_event *event)
{
    if (collector->mode != MODE_AUTO)
        return;
    if (!state->spin && !(state->spin = new_spin(collector, state))) {
        collector->out_of_memory = true;
        return;
    }
    (event->header.flags & SPIN_IS_ALONE ? follow_alone : follow_both)(collector, state, event);

    struct spin_side *own = &state->spin->side[event->header.flow & 1];
    own->change_us = event->header.time_us;
    own->change_flags = event->header.flags;
    own->change_gap_ms = event->gap_us / 1000.0f;
    own->stretch.datagrams += event->run_datagrams;
    if (event->longest_gap_us / 1000.0f > own->stretch.longest_gap_ms) {
        own->stretch.longest_gap_ms = event->longest_gap_us / 1000.0f;
        own->stretch.gap_follows_full = event->header.flags & SPIN_LONGEST_AFTER_FULL;
    }
}

bool is_spinning(const struct connection_state *state, uint64_t now_us)
{
    const struct spin *spin = state->spin;
    return spin && spin->sample_us && !spin->is_noisy && spin->refusals_in_a_row < MOST_REFUSALS &&
           ms_between(spin->sample_us, now_us) < FORGOTTEN_MS;
}

bool has_random_spin(const struct connection_state *state)
{
    return state->spin && state->spin->noisy_changes >= RANDOM_AFTER;
}
