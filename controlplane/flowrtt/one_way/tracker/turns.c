#include "turns.h"

#define LONGEST_TURN 1.5    /* seconds; anything longer is taken for idle time */
#define CLIENTS_PAUSE 0.25f /* seconds; longer than the RTT of nearly every path on land */
/* Of the turn. A host that never paused was not waiting for its peer. */
#define SILENT_SHARE 0.33f
/* Packets that come this close together were released by one event, so the peer's packet that the
 * second one echoes cannot be an answer to the first.
 */
#define SHORTEST_TURN 0.0005f

struct anchor time_turn(struct turn_watch *watch, const struct step *step,
                        const struct flow_hints *hints)
{
    struct anchor anchor = NO_ANCHOR;
    float rtt = step->time - watch->start, gap = step->time - watch->last_time;
    watch->last_time = step->time;
    watch->is_open &= !step->is_retransmission && rtt < LONGEST_TURN;
    bool has_heard = step->acked || step->has_new_echo;
    if (watch->is_open && has_heard && rtt >= SHORTEST_TURN) {
        /* A server that has replied hears nothing until its client has something new to ask. */
        bool may_be_idle = hints->is_server && rtt > MAX(CLIENTS_PAUSE, 2e-6f * hints->anchor_us);
        if (gap > SILENT_SHARE * rtt && !may_be_idle)
            anchor = (struct anchor){
                rtt,
                {(step->acked > 0) - 0.5f * !step->sent, log_feature(watch->quiet / rtt)},
                false};
        watch->is_open = false;
    }
    if (step->sent && !watch->is_open)
        *watch = (struct turn_watch){step->time, step->time, gap, true};
    return anchor;
}
