#include "paths.h"
#include "collector/labels/labels.h"
#include "core/segment.h"

/* The access link's queue is the smallest that any server shows. That needs several servers, so one
 * server may not take all the rows.
 */
enum { MOST_PER_SERVER = 6, SILENT_US = 1500000 };

static uint32_t hash_of_address(const uint32_t address[4])
{
    uint32_t hash = 0;
    for (int word = 0; word < 4; word++)
        hash = (hash ^ hash >> 15 ^ address[word]) * 0x9e3779b1;
    return hash;
}

static bool is_remote(const struct collector *collector, const struct connection *connection,
                      int side)
{
    if (collector->has_wan)
        return connection->flow[side].flags & FLOW_FROM_WAN;
    return find_local_end(collector, connection, side) & DST_IS_LOCAL;
}

static float remote_handshake_ms(const struct slot *slot, int side)
{
    if (!slot->client_leg_us || slot->handshake_us < slot->client_leg_us)
        return 0;
    bool is_client = slot->client_side == side;
    return (is_client ? slot->client_leg_us : slot->handshake_us - slot->client_leg_us) / 1000.0f;
}

/* The data plane writes the TSval a few nanoseconds before the time. A new TSval with the old time
 * would make the delay seem shorter than it can be, so the time is read last.
 */
static void read_timestamp(const struct flow *flow, uint32_t *tsval, uint64_t *time_us)
{
    *tsval = LOAD(flow->tsval);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    *time_us = LOAD(flow->last_us);
}

/* Finds the flow's row, or gives it a free one. NULL if the flow cannot have a row. */
static struct path_row *row_for(struct collector *collector, const struct event_header *header)
{
    uint64_t id = flow_id(header->flow, header->generation);
    struct path_row *free = NULL, *end = collector->paths + WATCHED_PATHS;
    for (struct path_row *row = collector->paths; row < end; row++) {
        if (row->id == id)
            return row;
        free = row->id ? free : row;
    }
    const struct connection *connection = &collector->table[header->flow / 2];
    int side = header->flow & 1, same_server = 0;
    if (!free || !is_remote(collector, connection, side))
        return NULL;
    uint32_t server = hash_of_address(connection->key.address[side]);
    for (struct path_row *row = collector->paths; row < end; row++)
        same_server += row->id && row->server == server;
    if (same_server >= MOST_PER_SERVER)
        return NULL;
    *free = (struct path_row){.id = id, .server = server};
    free->handshake_ms = remote_handshake_ms(&collector->slots[header->flow / 2], side);
    read_timestamp(&connection->flow[side], &free->first_tsval, &free->first_us);
    return free;
}

void watch_path(struct collector *collector, const struct connection_state *state,
                const struct leg_event *event)
{
    /* Some carriers queue pings apart from other traffic. */
    if (!collector->watches_paths || event->header.flags & (LEG_PING | LEG_ALE))
        return;
    struct path_row *row = row_for(collector, &event->header);
    const struct series *leg = &state->flow[event->header.flow & 1].near;
    bool was_accepted = leg->at_ms == (uint32_t)(event->header.time_us / 1000);
    if (!row || !was_accepted || (row->leg_ms && row->leg_ms < leg->latest_ms))
        return;
    row->leg_ms = leg->latest_ms;
    row->leg_us = event->header.time_us;
    row->leg_is_of_data = !(event->header.flags & LEG_OF_ACK);
}

int collector_read_paths(struct collector *collector, uint64_t now_us)
{
    int count = 0;
    for (struct path_row *row = collector->paths; row < collector->paths + WATCHED_PATHS; row++) {
        if (!row->id)
            continue;
        const struct connection *connection = &collector->table[(uint32_t)row->id / 2];
        const struct flow *flow = &connection->flow[row->id & 1];
        read_timestamp(flow, &row->tsval, &row->last_us);
        bool has_ended = (uint16_t)LOAD(connection->generation) != row->id >> 32;
        if (has_ended || elapsed_us(now_us, row->last_us) > SILENT_US)
            row->id = 0;
        count += !!row->id;
    }
    return count;
}
