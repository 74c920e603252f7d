/* Sending every segment of the chosen connections to the controller, which analyses their loss. */
#pragma once
#include "events.h"

INLINE bool in_loss_prefix(const uint32_t address[4])
{
    uint32_t difference = 0;
    for (int word = 0; word < 4; word++)
        difference |= (address[word] & SETTINGS.loss_mask[word]) ^ SETTINGS.loss_prefix[word];
    return !difference;
}

INLINE void send_for_loss_analysis(const struct segment *segment, struct event_header header)
{
    const struct connection_key *key = &segment->key;
    uint16_t port = SETTINGS.loss_port;
    if ((port && key->port[0] != port && key->port[1] != port) ||
        !(in_loss_prefix(key->address[0]) || in_loss_prefix(key->address[1])))
        return;
    struct packet_event event = {header,          segment->seq,   segment->ack,
                                 segment->length, segment->tsval, segment->tsecr,
                                 segment->window, segment->flags, MIN(segment->wire_packets, 255)};
    event.header.kind = EVENT_PACKET;
    event.header.flags = segment->options;
    SEND(event);
}
