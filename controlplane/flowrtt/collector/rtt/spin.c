#include <stdlib.h>

#include "core/segment.h"
#include "exchanges.h"
#include "samples.h"
#include "spin.h"

enum {
    /* Reordering and a random bit mostly make runs of fewer datagrams than this. A higher value
     * would also reject the real edges of slow flows.
     */
    SHORTEST_RUN = 3,
    /* A run of this many datagrams may be all that a congestion window allows. With a much lower
     * value, a short response followed by idle time would pass for a full flight.
     */
    WHOLE_FLIGHT = 8,
    /* After this many periods in a row are refused as idle time, the path may have become longer,
     * and the tracker takes over. With fewer, every short pause would start a tracker.
     */
    MOST_REFUSALS = 4,
    /* The share of false changes is averaged over about this many datagrams. With fewer, one burst
     * of reordering would look like a random bit. With more, a random bit would be found later.
     */
    NOISE_MEMORY = 32,
    /* After this many changes in a row while the bit is noisy, it is taken to be random and is no
     * longer reported. That decision is final, so a spell of reordering must not reach the count.
     */
    RANDOM_AFTER = 200,
    /* A sample is never sure if a host may have waited for this long, since such a pause is far
     * more likely to be idle time than part of an RTT.
     */
    LONGEST_WAIT_MS = 1000,
    /* A longer sample is always taken for idle time. This is the longest RTT that can be seen. */
    LONGEST_PERIOD_MS = 5000,
};
/* Samples count only after edges in a row have scored PROOF points. An edge scores 1, or
 * LONG_RUN_POINTS after a long run, which a random bit seldom makes. A lower PROOF would let a
 * random bit pass by chance, and a higher one would leave short connections without samples.
 */
enum { PROOF = 12, LONG_RUN_POINTS = 3 };
/* A run is long if it holds a whole flight, or lasts for this fraction of the minimum RTT. A real
 * run lasts for about one RTT, so the fraction has to be somewhat below 1.
 */
#define LONG_RUN_RTTS 0.75f
/* The bit becomes noisy above this many false changes per datagram. A random bit has from 0.2 to
 * 0.5, so a higher value would miss it. A much lower value would take reordering for a random bit.
 */
#define NOISY 0.15f
/* The bit stays noisy down to this level, so that a random bit is not trusted after a lucky run. */
#define QUIET 0.05f

/* Each divisor gives a fraction of the RTT: 4 means a quarter. */
enum {
    /* A change that comes within this fraction of the RTT is false. A larger fraction would reject
     * real edges after a queue has drained, and a smaller one would accept more reordering.
     */
    SOON_DIVISOR = 4,
    /* A short run is also false if it ends within this fraction of the minimum RTT. The test is
     * stricter because reordering is the likely cause of a short run.
     */
    SHORT_RUN_DIVISOR = 2,
    /* A sample is sure if the host can have waited for at most this fraction of it. This bounds the
     * idle time in a sample, but a much smaller fraction would refuse paced flows.
     */
    HOLD_DIVISOR = 8,
    /* The same limit for a first sample, and for an RTT that has clearly grown. It is looser,
     * because there is no good estimate to fall back on in those cases.
     */
    LOOSE_HOLD_DIVISOR = 4,
    /* The RTT has clearly grown if the sample exceeds the estimate by this fraction even without
     * the host's wait. With a much smaller fraction, jitter would pass for growth.
     */
    GROWTH_DIVISOR = 8,
    /* A sample that may include idle time still counts if it exceeds the estimate by at most this
     * fraction. A larger fraction admits more idle time, and a smaller one refuses mere jitter.
     */
    BOUND_DIVISOR = 6,
};
/* A host with more to send pauses only for its window, so its sample may exceed the estimate by
 * this many RTTs. A higher value follows a growing queue sooner, but admits more idle time.
 */
#define WINDOW_WAIT_RTTS 1.5f
/* If no edge has been accepted for this many RTTs and this long, an edge was missed and the turns
 * start afresh. With shorter times, a reordered datagram could restart them.
 */
enum { STUCK_RTTS = 2, SHORTEST_STUCK_MS = 100 };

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
    float leg_ms; /* the estimate of the leg to this host; 0 if unknown */
    uint8_t edge_flags, change_flags;
    bool is_leg_timed; /* by an edge, and not only by the handshake */
};

struct spin {
    struct spin_side side[2];
    uint64_t sample_us;
    float rtt_ms, least_ms; /* the RTT's estimate and its minimum; 0 if unknown */
    float noise;
    uint32_t noisy_changes;
    uint8_t points, refusals_in_a_row;
    bool is_noisy;
};

static float ms_between(uint64_t earlier_us, uint64_t later_us)
{
    return MAX(elapsed_us(later_us, earlier_us), 1) / 1000.0f;
}

/* Updates the noise and the points with one change, and returns whether the spin bit can be
 * trusted. `datagrams` and `ms` are the length of the run that the change ended.
 */
static bool judge_change(struct spin *spin, bool is_false, uint32_t datagrams, float ms)
{
    spin->noise *= powf(1 - 1.0f / NOISE_MEMORY, datagrams);
    spin->noise += (float)is_false / NOISE_MEMORY;
    spin->is_noisy = spin->noise > (spin->is_noisy ? QUIET : NOISY);
    spin->noisy_changes = spin->is_noisy ? spin->noisy_changes + 1 : 0;
    bool is_long =
        datagrams >= WHOLE_FLIGHT || (spin->least_ms && ms > LONG_RUN_RTTS * spin->least_ms);
    /* Once the bit has reached PROOF, a little reordering does not reset its points. */
    if (spin->is_noisy || (is_false && spin->points < PROOF))
        spin->points = 0;
    else if (!is_false)
        spin->points = MIN(spin->points + (is_long ? LONG_RUN_POINTS : 1), PROOF);
    return spin->points == PROOF;
}

/* Whether a change comes too soon to be an edge. If the RTT has really become much shorter, the
 * runs still hold many datagrams. So an early change after such a run is accepted once there has
 * been no sample for FRESH_MS.
 */
static bool is_too_soon(const struct spin *spin, float ms, uint32_t datagrams, uint64_t now_us)
{
    if (datagrams < SHORTEST_RUN)
        return ms < MAX(spin->least_ms / SHORT_RUN_DIVISOR, spin->rtt_ms / SOON_DIVISOR);
    return ms < spin->rtt_ms / SOON_DIVISOR && ms_between(spin->sample_us, now_us) < FRESH_MS;
}

enum sample_kind {
    SAMPLE_IDLE,  /* it may include idle time, and is well above the estimate */
    SAMPLE_BOUND, /* it may include idle time, but it confirms or lowers the estimate */
    SAMPLE_SURE,
};

/* Classifies a sample of `ms`, which is a leg or a period whose estimate so far is `known_ms`. A
 * host may have been idle for up to `held_ms` of the sample. `had_more` says that the host had a
 * reason to send at once.
 */
static enum sample_kind kind_of(const struct spin *spin, float ms, float held_ms, float known_ms,
                                bool had_more)
{
    float rtt_ms = ms + spin->rtt_ms - known_ms;
    if (ms > LONGEST_PERIOD_MS)
        return SAMPLE_IDLE;
    if (!spin->rtt_ms)
        return held_ms < LONGEST_WAIT_MS && (held_ms <= rtt_ms / LOOSE_HOLD_DIVISOR || had_more)
                   ? SAMPLE_SURE
                   : SAMPLE_IDLE;
    bool has_surely_grown = ms - held_ms > known_ms + spin->rtt_ms / GROWTH_DIVISOR &&
                            held_ms <= MAX(spin->rtt_ms, rtt_ms / LOOSE_HOLD_DIVISOR);
    bool waited_for_window = had_more && ms <= known_ms + WINDOW_WAIT_RTTS * spin->rtt_ms;
    if (held_ms < LONGEST_WAIT_MS &&
        (held_ms <= rtt_ms / HOLD_DIVISOR || has_surely_grown || waited_for_window))
        return SAMPLE_SURE;
    return ms <= known_ms + spin->rtt_ms / BOUND_DIVISOR ? SAMPLE_BOUND : SAMPLE_IDLE;
}

/* Updates an estimate. A SAMPLE_BOUND never raises it. Otherwise a series of idle times, each a
 * little longer than the last, could push the estimate up without limit.
 */
static void believe(float *known_ms, float ms, enum sample_kind kind)
{
    *known_ms = kind == SAMPLE_SURE || !*known_ms ? ms : MIN(ms, *known_ms);
}

/* The value to report for a sample. Of a SAMPLE_BOUND, the part that exceeds the estimate is taken
 * for idle time, as far as the host's silence can account for it.
 */
static float without_idle_time(float ms, float held_ms, float known_ms, enum sample_kind kind)
{
    return kind == SAMPLE_SURE ? ms : MAX(known_ms, ms - held_ms);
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
    /* If the period began on data, the peer acknowledged that data promptly, so only this host's
     * silence just before the new edge can be idle time. A gap of more than an RTT is the
     * exception: the data may have been lost, and the longest gap counts instead.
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
    ms = without_idle_time(ms, held_ms, spin->rtt_ms, kind);
    note_sample(spin, own->change_us);
    add_weighted(&state->flow[side].one_way, ms, ms, own->change_us, METHOD_SPIN,
                 kind == SAMPLE_SURE ? SURE : HELD);
    add_to_statistics(collector, &state->flow[side], ms, METHOD_SPIN);
}

/* With only one direction in view, a change is known to be an edge only when the run after it has
 * ended. So each event judges the previous change.
 */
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

/* In a chatty connection, the client's edge always follows the server's think time. Its leg would
 * stay that of the handshake, so the exchanges time the connection until edges have timed both
 * legs.
 */
static bool is_left_to_exchanges(const struct connection_state *state)
{
    const struct spin_side *side = state->spin->side;
    return state->exchange && !(side[0].is_leg_timed && side[1].is_leg_timed);
}

static void take_shorter_legs(struct spin *spin, const struct exchange *exchange)
{
    for (int side = 0; side < 2; side++) {
        float excess_ms = spin->side[side].leg_ms - exchanged_leg_ms(exchange, side);
        if (excess_ms > 0 && excess_ms < spin->rtt_ms) {
            spin->side[side].leg_ms -= excess_ms;
            spin->rtt_ms -= excess_ms;
        }
    }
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
    /* An earlier silence of more than an RTT suggests that the peer's edge was lost. */
    if (longest_ms > spin->rtt_ms && longest_ms < ms)
        held_ms = longest_ms;
    if (is_left_to_exchanges(state))
        take_shorter_legs(spin, state->exchange);
    float *known_ms = &spin->side[side].leg_ms, other_ms = spin->side[!side].leg_ms;
    /* The host had a reason to send at once if the peer's edge came on data, which it must
     * acknowledge, or if its own last datagram was full, so that it waited only for its window.
     */
    bool had_more =
        spin->side[!side].edge_flags & SPIN_ON_DATA || event->header.flags & SPIN_AFTER_FULL;
    enum sample_kind kind = kind_of(spin, ms, held_ms, MIN(*known_ms, spin->rtt_ms), had_more);
    if (kind == SAMPLE_IDLE)
        return;
    believe(known_ms, ms, kind);
    spin->side[side].is_leg_timed = true;
    if (is_left_to_exchanges(state))
        return;
    ms = without_idle_time(ms, held_ms, *known_ms, kind);
    float rtt_ms = ms + other_ms;
    add_weighted(&host->near, ms, rtt_ms, now_us, METHOD_SPIN, SURE);
    add_weighted(&peer->far, ms, rtt_ms, now_us, METHOD_SPIN, SURE);
    if (!other_ms)
        return;
    spin->rtt_ms = *known_ms + other_ms;
    note_sample(spin, now_us);
    add_to_statistics(collector, peer, rtt_ms, METHOD_SPIN);
}

/* With both directions in view, real edges alternate between the two sides. */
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
    /* If we miss an edge, all later changes seem to be out of turn, so start afresh. */
    bool is_stuck = is_false && ms_between(MAX(own->edge_us, peer->edge_us), now_us) >
                                    MAX(STUCK_RTTS * spin->rtt_ms, SHORTEST_STUCK_MS);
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
