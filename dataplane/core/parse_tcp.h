/* The TCP header and its options, and the whole parser. */
#pragma once
#include "parse_ip.h"

enum { OPTION_END = 0, OPTION_NOP = 1, OPTION_SACK = 5, OPTION_TIMESTAMP = 8 };
enum { MAX_OPTION_BYTES = 40, USUAL_TIMESTAMP_PREFIX = 0x0101080a };

struct option_bytes {
    uint8_t byte[MAX_OPTION_BYTES + 16]; /* padded, to spare the verifier some checks */
};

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
    if (at + 10 > size)
        return size;
    if (option[0] == OPTION_TIMESTAMP && length == 10) {
        segment->tsval = be32(option + 2);
        segment->tsecr = be32(option + 6);
        segment->options |= HAS_TIMESTAMP;
    } else if (option[0] == OPTION_SACK && length >= 10) {
        segment->sack_start = be32(option + 2);
        segment->sack_end = be32(option + 6);
        segment->options |= HAS_SACK;
        /* RFC 2883: below the ACK number, or within the next block. */
        bool is_inside = length >= 18 && at + 18 <= size &&
                         !before(segment->sack_start, be32(option + 10)) &&
                         !before(be32(option + 14), segment->sack_end);
        if (is_inside || before(segment->sack_start, segment->ack))
            segment->options |= HAS_DSACK;
    }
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

/* A capture may have cut the options short; whatever is there is used. */
INLINE void parse_options(const struct frame *frame, const uint8_t *first, uint32_t size,
                          struct segment *segment)
{
    if (size == 12 && first + 12 <= frame->end && be32(first) == USUAL_TIMESTAMP_PREFIX) {
        segment->tsval = be32(first + 4);
        segment->tsecr = be32(first + 8);
        segment->options = HAS_TIMESTAMP;
        return;
    }
    struct option_bytes options __attribute__((aligned(8))) = {0};
    uint32_t copied = 0;
    for (; copied < MAX_OPTION_BYTES && first + copied + 4 <= frame->end; copied += 4)
        *(any_uint32 *)(options.byte + copied) = raw32(first + copied);
    parse_option_list(&options, MIN(size, copied), segment);
}

INLINE int parse_tcp(const struct frame *frame, uint64_t offset, struct segment *segment)
{
    const uint8_t *tcp = frame_at(frame, offset, 20);
    if (!tcp)
        return missing_header(frame, offset, 20);
    uint32_t header_length = (tcp[12] >> 4) * 4;
    uint32_t ip_end = segment->length;
    if (header_length < 20 || offset + header_length > ip_end || ip_end > frame->length)
        return OUTCOME_MALFORMED;

    segment->length = ip_end - offset - header_length;
    segment->key.port[0] = be16(tcp);
    segment->key.port[1] = be16(tcp + 2);
    segment->seq = be32(tcp + 4);
    segment->ack = be32(tcp + 8);
    segment->flags = tcp[13];
    segment->window = be16(tcp + 14);
    if (header_length > 20)
        parse_options(frame, tcp + 20, header_length - 20, segment);
    return OUTCOME_TCP;
}

/* Fills a zeroed segment, but for its time, and returns an enum outcome. */
INLINE int parse(const struct frame *frame, struct cursor cursor, struct segment *segment)
{
    int outcome = parse_link(frame, &cursor, segment);
    if (outcome == OUTCOME_TCP)
        outcome = parse_ip(frame, &cursor, segment);
    if (outcome != OUTCOME_TCP)
        return outcome;
    if (cursor.payload_end)
        segment->length = MIN(segment->length, cursor.payload_end);
    return parse_tcp(frame, cursor.offset, segment);
}
