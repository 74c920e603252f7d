/* The pcapng format: draft-ietf-opsawg-pcapng. */
#pragma once
#include "capture.h"

enum {
    BLOCK_INTERFACE = 1,
    BLOCK_OBSOLETE_PACKET = 2,
    BLOCK_SIMPLE_PACKET = 3,
    BLOCK_PACKET = 6,
    BLOCK_SECTION = 0x0a0d0d0a,
    BYTE_ORDER_MAGIC = 0x1a2b3c4d,
};
enum { SMALLEST_BLOCK = 12, INTERFACE_BLOCK_HEADER = 16, PACKET_BLOCK_HEADER = 28 };
enum { IF_TSRESOL = 9, IF_TSOFFSET = 14 };

/* 0 for a resolution that does not fit. */
static inline uint64_t ticks_per_second(uint8_t resolution)
{
    uint64_t ticks = 1, base = resolution & 0x80 ? 2 : 10;
    for (int n = resolution & 0x7f; n; n--)
        if (__builtin_mul_overflow(ticks, base, &ticks))
            return 0;
    return ticks;
}

static inline enum capture_status read_interface(struct capture *capture, uint32_t length)
{
    if (length < INTERFACE_BLOCK_HEADER + 4)
        return refuse(capture, CAPTURE_BAD_LENGTH, length);
    if (capture->interface_count == MAX_INTERFACES)
        return refuse(capture, CAPTURE_TOO_MANY_INTERFACES, MAX_INTERFACES);
    struct capture_interface interface = {field16(capture, 8), MICROSECONDS, 0};
    for (uint32_t at = INTERFACE_BLOCK_HEADER; at + 4 <= length - 4;) {
        uint32_t code = field16(capture, at), size = field16(capture, at + 2);
        at += 4;
        if (!code || at + size > length - 4)
            break;
        const uint8_t *value = capture->data + capture->at + at;
        if (code == IF_TSRESOL && size == 1)
            interface.ticks_per_second = ticks_per_second(*value);
        if (code == IF_TSOFFSET && size == 8) {
            uint64_t seconds;
            memcpy(&seconds, value, sizeof(seconds));
            seconds = capture->swapped ? __builtin_bswap64(seconds) : seconds;
            interface.offset_us = seconds * MICROSECONDS;
        }
        at += (size + 3) & ~3;
    }
    if (!interface.ticks_per_second)
        return refuse(capture, CAPTURE_BAD_INTERFACE, capture->interface_count);
    capture->interfaces[capture->interface_count++] = interface;
    return CAPTURE_NEEDS_BYTES;
}

INLINE uint64_t ticks_to_us(uint64_t ticks, uint64_t per_second)
{
    if (per_second == MICROSECONDS)
        return ticks;
    if (per_second == 1000 * MICROSECONDS)
        return ticks / 1000;
    double fraction = (double)(ticks % per_second) / per_second;
    return ticks / per_second * MICROSECONDS + (uint64_t)(fraction * MICROSECONDS + 0.5);
}

INLINE enum capture_status read_packet(struct capture *capture, uint32_t type, uint32_t length,
                                       struct packet *packet)
{
    if (length < PACKET_BLOCK_HEADER + 4)
        return refuse(capture, CAPTURE_BAD_LENGTH, length);
    uint32_t index = type == BLOCK_PACKET ? field32(capture, 8) : field16(capture, 8);
    uint32_t captured = field32(capture, 20);
    if (index >= capture->interface_count)
        return refuse(capture, CAPTURE_BAD_INTERFACE, index);
    if (captured > length - PACKET_BLOCK_HEADER - 4)
        return refuse(capture, CAPTURE_BAD_LENGTH, captured);
    const struct capture_interface *interface = &capture->interfaces[index];
    uint64_t ticks = (uint64_t)field32(capture, 12) << 32 | field32(capture, 16);
    *packet = (struct packet){
        .data = capture->data + capture->at + PACKET_BLOCK_HEADER,
        .captured_length = captured,
        .wire_length = field32(capture, 24),
        .time_us = ticks_to_us(ticks, interface->ticks_per_second) + interface->offset_us,
        .link_type = interface->link_type,
        .interface = index,
        .swapped = capture->swapped,
    };
    return CAPTURE_PACKET;
}

INLINE enum capture_status pcapng_next(struct capture *capture, struct packet *packet)
{
    for (;;) {
        size_t skipped = MIN(capture->skipping, bytes_left(capture));
        capture->at += skipped;
        capture->skipping -= skipped;
        if (bytes_left(capture) < SMALLEST_BLOCK)
            return CAPTURE_NEEDS_BYTES;

        uint32_t type = field32(capture, 0);
        if (type == BLOCK_SECTION) {
            capture->swapped ^= field32(capture, 8) != BYTE_ORDER_MAGIC;
            if (field32(capture, 8) != BYTE_ORDER_MAGIC)
                return CAPTURE_UNKNOWN_FORMAT;
            capture->interface_count = 0;
        }
        if (type == BLOCK_SIMPLE_PACKET)
            return CAPTURE_NO_TIMESTAMPS;
        bool needed =
            type == BLOCK_INTERFACE || type == BLOCK_PACKET || type == BLOCK_OBSOLETE_PACKET;
        uint32_t length = field32(capture, 4);
        if (length < SMALLEST_BLOCK || length % 4 ||
            length > (needed ? MAX_RECORD_BYTES : MAX_SKIPPED_BYTES))
            return refuse(capture, CAPTURE_BAD_LENGTH, length);
        if (!needed) {
            capture->skipping = length;
            continue;
        }
        if (bytes_left(capture) < length)
            return CAPTURE_NEEDS_BYTES;
        enum capture_status status = type == BLOCK_INTERFACE
                                         ? read_interface(capture, length)
                                         : read_packet(capture, type, length, packet);
        if (status >= CAPTURE_UNKNOWN_FORMAT)
            return status;
        capture->at += length;
        if (status == CAPTURE_PACKET)
            return status;
    }
}
