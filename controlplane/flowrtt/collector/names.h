/* The fields that name a flow in every kind of row. */
#pragma once
#include <string.h>

#include "state.h"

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
