/* Writing the window that core/windows.h has chosen, and the checksum that goes with it. */
#pragma once
#include "../core/frame.h"
#include "../core/windows.h"

enum { WINDOW_AT = 14, CHECKSUM_AT = 16, LONGEST_TCP_HEADER = 60 };

/* The ACK's incoming interface is not checked, because on a bond XDP is told only the member. */
INLINE uint16_t new_window(const struct segment *segment)
{
    bool is_known =
        segment->generation && segment->protocol == PROTOCOL_TCP && !segment->wrapping.outer_tunnel;
    return SETTINGS.aqm && is_known ? capped_window(segment) : segment->window;
}

INLINE void cap_skb(struct __sk_buff *skb, const struct segment *segment)
{
    uint16_t old = BIG_ENDIAN16(segment->window), window = BIG_ENDIAN16(new_window(segment));
    if (window != old &&
        !bpf_l4_csum_replace(skb, segment->tcp_offset + CHECKSUM_AT, old, window, sizeof(old)))
        bpf_skb_store_bytes(skb, segment->tcp_offset + WINDOW_AT, &window, sizeof(window), 0);
}

INLINE uint32_t folded(uint64_t sum)
{
    return (sum - 1) % 0xffff + 1;
}

/* With checksum offload, a packet from a veth or a virtual machine may leave its checksum to a
 * later device. The checksum field then holds the pseudo-header's sum, and must not be changed. XDP
 * is not told about the offload, so we compare the field with that sum.
 */
CONTEXT_STAGE int is_checksum_unfinished(struct xdp_md *xdp, const struct segment *segment,
                                         uint32_t header_bytes, uint32_t checksum)
{
    if (!segment)
        return false;
    uint64_t sum = PROTOCOL_TCP + header_bytes + segment->length;
    for (int word = 0; word < 4; word++)
        sum += (uint64_t)BIG_ENDIAN32(segment->key.address[0][word]) +
               BIG_ENDIAN32(segment->key.address[1][word]);
    if (folded(sum) != checksum || segment->length)
        return folded(sum) == checksum;
    /* One finished checksum in 65,536 has that value by chance, so check a pure ACK in full. */
    NO_UNROLL
    for (uint32_t at = 0; at < LONGEST_TCP_HEADER && at < header_bytes; at += 4) {
        uint32_t word = 0;
        bpf_xdp_load_bytes(xdp, segment->tcp_offset + at, &word, sizeof(word));
        sum += BIG_ENDIAN32(word);
    }
    return folded(sum) != 0xffff;
}

INLINE void cap_xdp(struct xdp_md *xdp, const struct segment *segment)
{
    uint16_t window = new_window(segment), words[3]; /* length, window, checksum */
    uint32_t at = segment->tcp_offset + WINDOW_AT - 2;
    if (window == segment->window || bpf_xdp_load_bytes(xdp, at, words, sizeof(words)))
        return;
    uint32_t checksum = BIG_ENDIAN16(words[2]);
    if (!is_checksum_unfinished(xdp, segment, (BIG_ENDIAN16(words[0]) >> 12) * 4,
                                checksum)) /* RFC 1624 */
        words[2] =
            BIG_ENDIAN16(~folded((~checksum & 0xffff) + (~segment->window & 0xffff) + window));
    words[1] = BIG_ENDIAN16(window);
    bpf_xdp_store_bytes(xdp, at, words, sizeof(words));
}
