/* The fields that name a flow in every kind of row. */
#pragma once
#include <string.h>

#include "collector/state.h"

static inline enum protocol protocol_of(const struct connection *connection)
{
    uint32_t flags = connection->flow[0].flags | connection->flow[1].flags;
    return flags & FLOW_QUIC ? PROTO_QUIC : flags & FLOW_ICMP ? PROTO_ICMP : PROTO_TCP;
}

static inline struct flow_name name_of(const struct connection_state *state,
                                       const struct connection *connection, int side)
{
    struct flow_name name = {
        .id = flow_id(state->slot * 2 + side, connection->generation),
        .src_port = connection->key.port[side],
        .dst_port = connection->key.port[!side],
        .interface = connection->flow[side].point >> POINT_INTERFACE_SHIFT,
    };
    memcpy(name.src, connection->key.address[side], sizeof(name.src));
    memcpy(name.dst, connection->key.address[!side], sizeof(name.dst));
    return name;
}
