/* The RTT of a flow that is seen alone, from the anchors that the data plane has found.
 *
 * An anchor can be late, because a host may wait before it answers, so the least one counts. The
 * slot keeps it, and such a flow needs no state until it has a tracker.
 */
#pragma once
#include "collector/state.h"

void add_anchor(const struct collector *collector, struct slot *slot,
                const struct anchor_event *event);

/* Its confidence falls with its age. The method is METHOD_NONE if that side has no anchor that can
 * be trusted, or none that is at most `oldest_ms` old.
 */
struct rtt anchored_rtt(const struct slot *slot, int side, uint64_t now_us, uint32_t oldest_ms);

/* NaN unless that side's handshake was seen, and the other's was not. */
float one_way_handshake_ms(const struct slot *slot, int side);

/* Fills in the handshake and the anchor. */
void hint_at_anchors(const struct collector *collector, const struct slot *slot, int side,
                     uint64_t now_us, struct flow_hints *hints);
