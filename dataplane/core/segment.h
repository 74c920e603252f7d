/* A parsed TCP segment: what the parser hands to the stages. */
#pragma once
#include "common.h"

enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_ACK = 16, TCP_CWR = 128 };
enum { HAS_TIMESTAMP = 1, HAS_SACK = 2 };
enum { ECN_NOT_CAPABLE = 0, ECN_CE = 3 };
enum action { ACTION_PASS, ACTION_MARK, ACTION_DROP };

struct segment {
    uint64_t now_us;
    uint64_t hash; /* of the key, so both directions share it */
    struct connection_key key;
    uint32_t side; /* the sender's */
    uint32_t point;
    uint32_t seq, ack;
    uint32_t length;       /* of the payload */
    uint32_t wire_packets; /* more than 1 for an offloaded super-packet */
    uint32_t tsval, tsecr;
    uint32_t sack_start, sack_end; /* the first block, which holds the newest data */
    uint32_t link_bytes;           /* 0 unless it is leaving by the managed link */
    uint16_t ip_offset;
    uint8_t flags, options, ecn, is_ip;
    uint8_t action, queue;
};

INLINE bool before(uint32_t a, uint32_t b)
{
    return (int32_t)(a - b) < 0;
}

/* The acknowledgement number that this segment asks for. */
INLINE uint32_t end_seq(const struct segment *segment)
{
    return segment->seq + segment->length + (segment->flags & TCP_FIN);
}

/* Never negative, though another CPU may have read its clock after us. */
INLINE uint64_t elapsed_us(uint64_t now_us, uint64_t then_us)
{
    return now_us > then_us ? now_us - then_us : 0;
}
