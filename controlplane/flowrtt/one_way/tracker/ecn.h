/* Anchors from ECN (RFC 3168). In data, CWR follows a CE mark by an RTT. In ACKs, ECE stays on for
 * as long: from the mark until the sender's CWR has arrived.
 *
 * AccECN (RFC 9768) makes a counter of AE, CWR and ECE, which means nothing of the kind. Classic
 * ECN never sets AE, sets CWR on one data packet at a time, and never on a pure ACK. So every value
 * of the counter that could mislead gives itself away by the next packet, also mid-flow.
 */
#pragma once
#include "step.h"

struct ecn_watch {
    double marked;       /* when the first CE or ECE came that has not been answered */
    float awaiting_next; /* an RTT that the next packet has yet to confirm */
    bool is_marked, is_accurate, had_cwr;
};

struct anchor time_ecn(struct ecn_watch *watch, const struct step *step);
