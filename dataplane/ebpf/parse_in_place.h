/* Runs the core's parser on a packet where it lies. */
#pragma once
#include "frames.h"

INLINE uint64_t peek_xdp(void *xdp, uint32_t offset)
{
    uint64_t word;
    return bpf_xdp_load_bytes(xdp, offset, &word, sizeof(word)) ? 0 : BIG_ENDIAN64(word);
}

INLINE uint64_t peek_skb(void *skb, uint32_t offset)
{
    uint64_t word;
    return bpf_skb_load_bytes(skb, offset, &word, sizeof(word)) ? 0 : BIG_ENDIAN64(word);
}

CONTEXT_STAGE int open_xdp_payload(struct xdp_md *xdp, struct cursor *cursor,
                                   struct segment *segment)
{
    if (!cursor || !segment)
        return OUTCOME_MALFORMED;
    struct frame frame = frame_of_xdp(xdp);
    frame.length = bpf_xdp_get_buff_len(xdp);
    return open_payload(&frame, (struct peeker){peek_xdp, xdp}, cursor, segment);
}

CONTEXT_STAGE int open_skb_payload(struct __sk_buff *skb, struct cursor *cursor,
                                   struct segment *segment)
{
    if (!cursor || !segment)
        return OUTCOME_MALFORMED;
    struct frame frame = frame_of_skb(skb);
    return open_payload(&frame, (struct peeker){peek_skb, skb}, cursor, segment);
}

INLINE int parse_xdp_frame(struct xdp_md *xdp, struct cursor cursor, struct segment *segment)
{
    struct frame frame = frame_of_xdp(xdp);
    frame.length = bpf_xdp_get_buff_len(xdp);
    return parse(&frame, cursor, segment, (payload_opener)open_xdp_payload, xdp);
}

INLINE int parse_skb_frame(struct __sk_buff *skb, struct cursor cursor, struct segment *segment)
{
    struct frame frame = frame_of_skb(skb);
    return parse(&frame, cursor, segment, (payload_opener)open_skb_payload, skb);
}
