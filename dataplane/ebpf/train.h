/* Header prediction. Bulk data comes in trains: each packet has the same headers as the one before,
 * except for the next sequence number. Such a packet can skip the parser and the table lookup, and
 * still gets the same result.
 */
#pragma once
#include "../core/parse.h"
#include "../core/pipeline.h"
#include "calm.h"

enum { IPV4_BYTES = 20, IPV6_BYTES = 40, TCP_BYTES = 20, USUAL_OPTION_BYTES = 12, TCP_PSH = 8 };

/* The last packet that a CPU saw in one direction. */
struct train {
    struct segment segment; /* its generation is 0 unless a train can follow it */
    uint64_t place, size, ip[IPV6_BYTES / 8], tcp[3];
    struct calm calm;
    uint32_t receiver; /* its host's number with a WAN, or 0 until that has been looked up */
};

/* Entries 0 and 1 of `trains` are for ingress and egress. The WAN's programs use entry 2 only as
 * scratch space for a segment, which is too large for the stack.
 */
enum { TRAIN_OF_WAN = 2 };

ARRAY_MAP(trains, BPF_MAP_TYPE_PERCPU_ARRAY, struct train, 0, TRAIN_OF_WAN + 1);

enum likeness { HEADERS_UNUSUAL, HEADERS_NEW, HEADERS_REPEATED };

INLINE uint64_t raw64(const uint8_t *at)
{
    return *(const uint64_t __attribute__((may_alias)) *)at;
}

/* Stores `word` in `kept`, and returns the bits that changed. */
INLINE uint64_t replace(uint64_t *kept, uint64_t word)
{
    uint64_t change = *kept ^ word;
    *kept = word;
    return change;
}

INLINE enum likeness compare_tcp(struct train *train, const uint8_t *tcp, const uint8_t *end,
                                 uint64_t change)
{
    if (tcp + TCP_BYTES + USUAL_OPTION_BYTES > end)
        return HEADERS_UNUSUAL;
    /* The ACK number, the header's length, the flags and the window. */
    change |= replace(&train->tcp[0], raw64(tcp + 8) & ~BIG_ENDIAN64(TCP_PSH << 16));
    uint64_t first_options = 0;
    if (tcp[12] == (TCP_BYTES + USUAL_OPTION_BYTES) << 2) {
        first_options = raw32(tcp + TCP_BYTES);
        change |= replace(&train->tcp[1], raw64(tcp + TCP_BYTES + 4));
    } else if (tcp[12] != TCP_BYTES << 2) {
        return HEADERS_UNUSUAL;
    }
    change |= replace(&train->tcp[2], first_options << 32 | raw32(tcp));
    struct segment *segment = &train->segment;
    uint32_t seq = be32(tcp + 4);
    if (change || seq != segment->seq + segment->length)
        return HEADERS_NEW;
    segment->seq = seq;
    segment->flags = tcp[13];
    return HEADERS_REPEATED;
}

/* Compares every field that the parser would read with the previous packet's, and saves the fields
 * for the next packet. `place` and `size` hold the parser's other inputs, such as the observation
 * point and the frame's length.
 */
INLINE enum likeness compare_headers(struct train *train, const struct frame *frame,
                                     uint32_t ip_offset, uint32_t place, uint64_t size)
{
    const uint8_t *ip = frame->data + ip_offset;
    if (ip + IPV6_BYTES > frame->end)
        return HEADERS_UNUSUAL;
    uint64_t ether_type = ip_offset ? *(const any_uint16 *)(ip - 2) : 0;
    uint64_t change =
        replace(&train->place, ether_type << 32 | place) | replace(&train->size, size);
    if (ip[0] == (0x40 | IPV4_BYTES / 4)) { /* all but the identification and the checksum */
        change |= replace(&train->ip[0], raw64(ip) & BIG_ENDIAN64(0xffffffff0000ffff));
        change |= replace(&train->ip[1], raw64(ip + 8) & BIG_ENDIAN64(0xffff0000ffffffff));
        change |= replace(&train->ip[2], raw32(ip + 16));
        return compare_tcp(train, ip + IPV4_BYTES, frame->end, change);
    }
    if (ip[0] >> 4 != 6 || ip[6] != PROTOCOL_TCP)
        return HEADERS_UNUSUAL;
    for (int word = 0; word < IPV6_BYTES / 8; word++)
        change |= replace(&train->ip[word], raw64(ip + 8 * word));
    return compare_tcp(train, ip + IPV6_BYTES, frame->end, change);
}

/* Called after a packet has been parsed in full. Only a plain data segment can start a train. */
INLINE void start_train(struct train *train, enum likeness likeness, uint32_t ip_offset)
{
    struct segment *segment = &train->segment;
    train->calm.until_us = 0;
    if (likeness == HEADERS_UNUSUAL || segment->ip_offset != ip_offset ||
        segment->wrapping.outer_tunnel || !segment->length ||
        (segment->flags & ~TCP_PSH) != TCP_ACK)
        segment->generation = 0;
}

/* The stages, for a packet of a train whose time is set. */
STAGE int run_stages_in_train(struct train *train, struct connection *connection)
{
    if (!train || !connection)
        return false;
    struct segment *segment = &train->segment;
    struct flow *own = flow_of(connection, segment->side),
                *peer = flow_of(connection, !segment->side);
    if (own->next_seq != segment->seq || own->ack != segment->ack || own->tsval != segment->tsval ||
        own->flags & FLOW_REOPENING || may_have_copies(segment, own, peer) ||
        segment->now_us - own->last_us > SHORTEST_IDLE_TIMEOUT_US)
        return false;
    run_stages(segment, own, peer, SEEN_NEW_DATA);
    foresee_calm(&train->calm, segment, own, peer);
    return true;
}

/* Processes a packet with repeated headers. Returns false, and leaves the packet to the full path,
 * if the flow has changed since the train's previous packet.
 */
INLINE bool continue_train(struct train *train)
{
    struct segment *segment = &train->segment;
    struct connection *connection = connection_at(segment->slot);
    if (!connection || !segment->generation ||
        LOAD(connection->generation) != segment->generation || (SETTINGS.aqm && segment->action))
        return false;
    uint64_t earlier_us = segment->now_us;
    segment->now_us = clock_us();
    if (!pass_calmly(&train->calm, segment, connection, earlier_us) &&
        !run_stages_in_train(train, connection))
        return false;
    COUNT(packets[OUTCOME_TCP], segment->wire_packets);
    return true;
}
