/* NLANR's TSH format: records of 44 bytes, with the time, an interface, an IPv4 header without its
 * options, and 16 bytes of the TCP header. It has no magic number.
 */
#pragma once
#include "capture.h"

enum { TSH_RECORD = 44, TSH_IP = 8, TSH_HEADERS = 36, LINKTYPE_OF_TSH = 101 };

INLINE uint32_t tsh_number(const uint8_t *at, int bytes)
{
    uint32_t value = 0;
    for (int n = 0; n < bytes; n++)
        value = value << 8 | at[n];
    return value;
}

INLINE bool is_tsh_record(const uint8_t *record)
{
    const uint8_t *ip = record + TSH_IP;
    return tsh_number(record + 5, 3) < MICROSECONDS && ip[0] >= 0x45 && ip[0] <= 0x4f &&
           tsh_number(ip + 2, 2) >= 20;
}

static inline enum capture_status tsh_next(struct capture *capture, struct packet *packet)
{
    if (bytes_left(capture) < TSH_RECORD)
        return CAPTURE_NEEDS_BYTES;
    const uint8_t *record = capture->data + capture->at;
    uint8_t *ip = memcpy(capture->rebuilt, record + TSH_IP, TSH_HEADERS);
    uint32_t length = tsh_number(ip + 2, 2), options = 4 * MAX(ip[0] & 15, 5) - 20;
    if (options && length > options) { /* as if it never had any */
        length -= options;
        ip[0] -= options / 4;
        ip[2] = length >> 8;
        ip[3] = length;
    }
    *packet = (struct packet){
        .data = ip,
        .captured_length = sizeof(capture->rebuilt),
        .wire_length = length,
        .time_us = (uint64_t)tsh_number(record, 4) * MICROSECONDS + tsh_number(record + 5, 3),
        .link_type = LINKTYPE_OF_TSH,
        .interface = record[4],
    };
    capture->at += TSH_RECORD;
    return CAPTURE_PACKET;
}
