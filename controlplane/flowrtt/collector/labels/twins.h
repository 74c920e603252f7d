/* Twins are two connections that are one, seen on both sides of a middlebox. NAT gives them
 * different addresses, and some firewalls give them different sequence numbers. Both are reported,
 * but only one counts in the totals. They are recognised by their first packet.
 */
#pragma once
#include "collector/state.h"

void look_for_twin(struct collector *collector, const struct open_event *event);
