/* The TCP header and its options. */
#pragma once
#include "parse_ip.h"

enum {
    OPTION_END = 0,
    OPTION_NOP = 1,
    OPTION_WINDOW_SCALE = 3,
    OPTION_SACK = 5,
    OPTION_TIMESTAMP = 8,
    OPTION_MD5 = 19,
    OPTION_AO = 29,
    OPTION_MPTCP = 30,
};
enum { MAX_OPTION_BYTES = 40, LARGEST_WINDOW_SCALE = 14 };
enum { FARTHEST_DSACK = 1 << 25, FARTHEST_SACK = 1 << 28 }; /* below and above the ACK number */
/* The first four bytes of an option as it is usually laid out: two NOPs, the kind and the length. A
 * SACK's length varies, so it is 0 here.
 */
enum { USUAL_TIMESTAMP_PREFIX = 0x0101080a, USUAL_SACK_PREFIX = 0x01010500 };

struct option_bytes {
    uint8_t byte[MAX_OPTION_BYTES + 16]; /* padded, to spare the verifier some checks */
};

INLINE void read_timestamp(const uint8_t *value, struct segment *segment)
{
    segment->tsval = be32(value);
    segment->tsecr = be32(value + 4);
    segment->options |= HAS_TIMESTAMP;
}

INLINE void read_sack(const uint8_t *blocks, bool has_second, struct segment *segment)
{
    uint32_t start = be32(blocks), end = be32(blocks + 4);
    /* A firewall that shifts sequence numbers may forget those in SACK blocks. Such a block lies
     * far outside any window, and would pass for a D-SACK half of the time.
     */
    if (start - segment->ack + FARTHEST_DSACK > FARTHEST_DSACK + FARTHEST_SACK)
        return;
    segment->sack_start = start;
    segment->sack_end = end;
    /* The first block is a D-SACK if it is below the ACK number or within the second (RFC 2883). */
    bool is_inside =
        has_second && !before(start, be32(blocks + 8)) && !before(be32(blocks + 12), end);
    segment->options |= HAS_SACK | (is_inside || before(start, segment->ack) ? HAS_DSACK : 0);
}

/* Reads the option at `at`, and returns where the next starts. */
STAGE uint32_t parse_option(const struct option_bytes *options, uint64_t at, uint32_t size,
                            struct segment *segment)
{
    if (!options || !segment || at > MAX_OPTION_BYTES - 2)
        return size;
    const uint8_t *option = options->byte + at;
    if (option[0] == OPTION_NOP)
        return at + 1;
    uint32_t length = option[1];
    if (option[0] == OPTION_END || length < 2)
        return size;
    if (option[0] == OPTION_WINDOW_SCALE && at + 3 <= size)
        segment->window_scale = MIN(option[2], LARGEST_WINDOW_SCALE) + 1;
    if (option[0] == OPTION_MD5 || option[0] == OPTION_AO || option[0] == OPTION_MPTCP)
        segment->options |= HAS_FIXED_WINDOW;
    if (at + 10 > size)
        return at + length;
    if (option[0] == OPTION_TIMESTAMP && length == 10)
        read_timestamp(option + 2, segment);
    else if (option[0] == OPTION_SACK && length >= 10)
        read_sack(option + 2, length >= 18 && at + 18 <= size, segment);
    return at + length;
}

STAGE int parse_option_list(const struct option_bytes *options, uint32_t size,
                            struct segment *segment)
{
    uint32_t at = 0;
    NO_UNROLL
    for (int n = 0; n < MAX_OPTION_BYTES && at < size; n++)
        at = parse_option(options, at, size, segment);
    return 0;
}

/* A fast path for the usual options, a timestamp and perhaps a SACK. False for anything else. */
INLINE bool parse_usual_options(const struct frame *frame, const uint8_t *first, uint32_t size,
                                struct segment *segment)
{
    if (first + 12 > frame->end || be32(first) != USUAL_TIMESTAMP_PREFIX)
        return false;
    if (size != 12) {
        if (size < 24 || first + 24 > frame->end ||
            be32(first + 12) != (USUAL_SACK_PREFIX | (size - 14)))
            return false;
        if (size >= 32 && first + 32 <= frame->end)
            read_sack(first + 16, true, segment);
        else
            read_sack(first + 16, false, segment);
    }
    read_timestamp(first + 4, segment);
    return true;
}

/* A capture may have cut the options short; whatever is there is used. */
INLINE void parse_option_bytes(const struct frame *frame, const uint8_t *first, uint32_t size,
                               struct segment *segment)
{
    struct option_bytes options __attribute__((aligned(8))) = {0};
    uint32_t copied = 0;
    for (; copied < MAX_OPTION_BYTES && first + copied + 4 <= frame->end; copied += 4)
        *(any_uint32 *)(options.byte + copied) = raw32(first + copied);
    if (copied < size)
        segment->options |= HAS_CUT_OPTIONS;
    parse_option_list(&options, MIN(size, copied), segment);
}

INLINE int parse_tcp(const struct frame *frame, uint64_t offset, struct segment *segment)
{
    const uint8_t *tcp = frame_at(frame, offset, 20);
    if (!tcp)
        return missing_header(frame, offset, 20);
    uint32_t header_length = (tcp[12] >> 4) * 4;
    uint32_t ip_end = segment->length;
    if (header_length < 20 || offset + header_length > ip_end)
        return OUTCOME_MALFORMED;

    segment->length = ip_end - offset - header_length;
    segment->tcp_offset = offset;
    segment->key.port[0] = be16(tcp);
    segment->key.port[1] = be16(tcp + 2);
    segment->seq = be32(tcp + 4);
    segment->ack = be32(tcp + 8);
    segment->flags = tcp[13];
    segment->options |= (tcp[12] & 1) * HAS_AE;
    segment->window = be16(tcp + 14);
    if (header_length > 20 && !parse_usual_options(frame, tcp + 20, header_length - 20, segment))
        parse_option_bytes(frame, tcp + 20, header_length - 20, segment);
    return OUTCOME_TCP;
}
