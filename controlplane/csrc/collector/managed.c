/* The elephants on the managed link, as policies see and judge them. */
#include "../../../dataplane/core/segment.h"
#include "state.h"

enum { ACTIVE_US = 1000000 };

void collector_list_managed(struct collector *collector, uint64_t now_us)
{
    struct connection_state **live = collector->live.items;
    for (size_t n = 0; n < collector->live.count; n++) {
        const struct connection *connection = &collector->table[live[n]->slot];
        for (int side = 0; side < 2; side++) {
            const struct flow *flow = &connection->flow[side];
            if (!flow->control.bytes || elapsed_us(now_us, flow->last_us) > ACTIVE_US)
                continue;
            struct managed_row *row = append(collector, &collector->managed_rows, sizeof(*row));
            if (!row)
                return;
            row->flow = describe_flow(collector, live[n], connection, side, now_us);
            if (flow->rtt_us) /* even if it has sent nothing since the interval began */
                row->flow.rate_bps = MAX(row->flow.rate_bps, 8e3f / 16 * flow->bytes_per_ms_x16);
            row->bytes = flow->control.bytes;
            row->last_signal_us = flow->control.last_signal_us;
        }
    }
}

struct verdict *collector_verdict(struct collector *collector, uint64_t id)
{
    struct flow *flow = live_flow(collector, id);
    return flow ? &flow->control.verdict : NULL;
}
