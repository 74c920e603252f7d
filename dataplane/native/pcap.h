/* The pcap format: draft-ietf-opsawg-pcap. */
#pragma once
#include "capture.h"

enum { PCAP_FILE_HEADER = 24, PCAP_RECORD_HEADER = 16, PCAP_PATCHED_RECORD_HEADER = 24 };
#define PCAP_MAGIC_US 0xa1b2c3d4
#define PCAP_MAGIC_NS 0xa1b23c4d
#define PCAP_MAGIC_PATCHED 0xa1b2cd34 /* Kuznetzov's variant, which some home routers write */

/* Takes the file header, if this is one. */
static inline bool pcap_open(struct capture *capture)
{
    for (capture->swapped = 0; capture->swapped < 2; capture->swapped++) {
        uint32_t magic = field32(capture, 0);
        if (magic != PCAP_MAGIC_US && magic != PCAP_MAGIC_NS && magic != PCAP_MAGIC_PATCHED)
            continue;
        capture->interfaces[0] = (struct capture_interface){
            .link_type = field32(capture, 20) & 0xffff,
            .ticks_per_second = magic == PCAP_MAGIC_NS ? 1000 * MICROSECONDS : MICROSECONDS,
        };
        capture->record_header_bytes =
            magic == PCAP_MAGIC_PATCHED ? PCAP_PATCHED_RECORD_HEADER : PCAP_RECORD_HEADER;
        capture->at += PCAP_FILE_HEADER;
        return true;
    }
    return false;
}

INLINE enum capture_status pcap_next(struct capture *capture, struct packet *packet)
{
    size_t header = capture->record_header_bytes;
    if (bytes_left(capture) < header)
        return CAPTURE_NEEDS_BYTES;
    uint32_t captured = field32(capture, 8);
    if (captured > MAX_RECORD_BYTES - header)
        return refuse(capture, CAPTURE_BAD_LENGTH, captured);
    if (bytes_left(capture) < header + captured)
        return CAPTURE_NEEDS_BYTES;

    uint32_t fraction = field32(capture, 4);
    if (capture->interfaces[0].ticks_per_second != MICROSECONDS)
        fraction /= 1000;
    *packet = (struct packet){
        .data = capture->data + capture->at + header,
        .captured_length = captured,
        .wire_length = field32(capture, 12),
        .time_us = (uint64_t)field32(capture, 0) * MICROSECONDS + fraction,
        .link_type = capture->interfaces[0].link_type,
        .swapped = capture->swapped,
    };
    capture->at += header + captured;
    return CAPTURE_PACKET;
}
