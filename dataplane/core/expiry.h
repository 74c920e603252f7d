/* When a connection is over. The data plane and the controller both go by this rule, so that
 * neither has to tell the other.
 */
#pragma once
#include "segment.h"

enum { CLOSED_LINGER_US = 2000000, SHORTEST_IDLE_TIMEOUT_US = 1000000 };

INLINE uint64_t last_seen_us(const struct connection *connection)
{
    uint64_t a = LOAD(connection->flow[0].last_us), b = LOAD(connection->flow[1].last_us);
    return MAX(MAX(a, b), connection->start_us);
}

INLINE bool finished_or_unseen(const struct flow *flow)
{
    return flow->flags & FLOW_FIN || !flow->last_us;
}

INLINE bool is_closed(const struct connection *connection)
{
    const struct flow *flow = connection->flow;
    return (flow[0].flags | flow[1].flags) & FLOW_RESET ||
           (finished_or_unseen(&flow[0]) && finished_or_unseen(&flow[1]));
}

INLINE bool has_expired(const struct connection *connection, uint64_t now_us,
                        uint64_t idle_timeout_us)
{
    uint64_t idle_us = elapsed_us(now_us, last_seen_us(connection));
    return idle_us > idle_timeout_us || (idle_us > CLOSED_LINGER_US && is_closed(connection));
}
