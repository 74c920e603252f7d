/* The elephants on the managed link, as policies see them. */
#include "collector/advice.h"
#include "collector/slots.h"
#include "collector/vector.h"
#include "core/expiry.h"
#include "rows.h"

enum { ACTIVE_US = 1000000 };

/* After its FIN a sender has only retransmissions left. */
static bool has_finished(const struct connection *connection, int side)
{
    return connection->flow[side].flags & FLOW_FIN || is_closed(connection);
}

void collector_list_managed(struct collector *collector, uint64_t now_us)
{
    const uint32_t *listed = collector->listed.items;
    for (size_t n = 0; n < collector->listed.count; n++) {
        const struct slot *slot = &collector->slots[listed[n]];
        const struct connection *connection = &collector->table[listed[n]];
        for (int side = 0; slot->is_open && side < 2; side++) {
            const struct flow *flow = &connection->flow[side];
            if (!flow->control.bytes || has_finished(connection, side) ||
                elapsed_us(now_us, flow->last_us) > ACTIVE_US)
                continue;
            struct managed_row *row = append(collector, &collector->managed_rows, sizeof(*row));
            if (!row)
                return;
            struct connection_state scratch, *state = view_state(collector, slot, &scratch);
            struct rtt rtt = rtt_of_flow(collector, state, connection, side, SPAN_SECOND);
            row->flow = describe_flow(collector, state, connection, side, SPAN_SECOND, rtt, now_us);
            advise_data_plane(collector, state, side, &rtt);
            if (flow->rtt_us) /* even if it has sent nothing since the interval began */
                row->flow.rate_bps = MAX(row->flow.rate_bps, 8e3f / 16 * flow->bytes_per_ms_x16);
            const struct flow_state *own = &state->flow[side];
            row->latest_rtt_ms = isnan(row->flow.near_ms) || !own->far.method || !own->near.method
                                     ? NAN
                                     : own->near.latest_ms + own->far.latest_ms;
            row->bytes = flow->control.bytes;
            row->acknowledged = row->flow.protocol == PROTO_TCP ? connection->flow[!side].ack : 0;
            row->is_recovering = row->acknowledged && before(row->acknowledged, flow->recover_seq);
            row->last_signal_us = flow->control.last_signal_us;
        }
    }
}
