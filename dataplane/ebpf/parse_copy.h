/* Runs the core's parser on a copy of a packet, for kernels without BTF.
 *
 * The parser is too large for the verifier unless its functions are checked alone. On those kernels
 * such a function cannot be given the packet itself, but it can be given a copy.
 */
#pragma once
#include "frames.h"

/* The first copy is enough for plain TCP. The room after the largest copy is never used, but spares
 * the verifier from proving that.
 */
enum { FIRST_COPY_BYTES = 192, LARGEST_COPY_BYTES = MAX_HEADER_OFFSET + 1, SPARE_BYTES = 256 };

struct packet_copy {
    uint32_t size, length; /* of the copy, and of the packet */
    uint8_t byte[LARGEST_COPY_BYTES + SPARE_BYTES];
};

ARRAY_MAP(packet_copies, BPF_MAP_TYPE_PERCPU_ARRAY, struct packet_copy, 0, 1);

INLINE struct frame frame_of_copy(const struct packet_copy *copy)
{
    uint64_t size = copy->size;
    OPAQUE(size);
    return (struct frame){copy->byte, copy->byte + MIN(size, LARGEST_COPY_BYTES), copy->length};
}

INLINE uint64_t peek_copy(void *frame, uint32_t offset)
{
    const uint8_t *at = frame_at(frame, offset, 8);
    return at ? (uint64_t)be32(at) << 32 | be32(at + 4) : 0;
}

STAGE int open_copied_payload(struct packet_copy *copy, struct cursor *cursor,
                              struct segment *segment)
{
    if (!copy || !cursor || !segment)
        return OUTCOME_MALFORMED;
    struct frame frame = frame_of_copy(copy);
    return open_payload(&frame, (struct peeker){peek_copy, &frame}, cursor, segment);
}

STAGE int parse_copy(struct packet_copy *copy, uint32_t offset, uint32_t type,
                     struct segment *segment)
{
    if (!copy || !segment)
        return OUTCOME_MALFORMED;
    struct frame frame = frame_of_copy(copy);
    return parse(&frame, (struct cursor){.offset = offset, .type = type}, segment,
                 (payload_opener)open_copied_payload, copy);
}

typedef long (*byte_loader)(void *context, uint32_t offset, void *to, uint32_t size);

INLINE int copy_and_parse(byte_loader load, void *context, uint32_t length, uint32_t most,
                          struct cursor cursor, struct segment *segment)
{
    struct packet_copy *copy = element_at(&packet_copies, 0);
    uint64_t last = MIN(length, most) - 1ull;
    OPAQUE(last);
    if (!copy || last >= LARGEST_COPY_BYTES || load(context, 0, copy->byte, last + 1))
        return OUTCOME_MALFORMED;
    copy->size = last + 1;
    copy->length = length;
    return parse_copy(copy, cursor.offset, cursor.type, segment);
}

INLINE int parse_by_copy(byte_loader load, void *context, uint32_t length, struct cursor cursor,
                         struct segment *segment)
{
    uint32_t point = segment->point, vlan = segment->wrapping.vlan;
    int outcome = copy_and_parse(load, context, length, FIRST_COPY_BYTES, cursor, segment);
    if (length <= FIRST_COPY_BYTES ||
        (outcome == OUTCOME_TCP && !(segment->options & HAS_CUT_OPTIONS)))
        return outcome;
    *segment = (struct segment){.point = point, .wire_packets = 1, .wrapping.vlan = vlan};
    return copy_and_parse(load, context, length, LARGEST_COPY_BYTES, cursor, segment);
}

INLINE int parse_xdp_frame(struct xdp_md *xdp, struct cursor cursor, struct segment *segment)
{
    return parse_by_copy((byte_loader)bpf_xdp_load_bytes, xdp, bpf_xdp_get_buff_len(xdp), cursor,
                         segment);
}

INLINE int parse_skb_frame(struct __sk_buff *skb, struct cursor cursor, struct segment *segment)
{
    return parse_by_copy((byte_loader)bpf_skb_load_bytes, skb, skb->len, cursor, segment);
}
