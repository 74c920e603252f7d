/* The bytes at hand in the kernel's two kinds of packet, XDP frames and skbs. */
#pragma once
#include "../core/parse.h"

INLINE struct frame frame_of_xdp(const struct xdp_md *xdp)
{
    return (struct frame){.data = (void *)(long)xdp->data, .end = (void *)(long)xdp->data_end};
}

INLINE struct frame frame_of_skb(const struct __sk_buff *skb)
{
    return (struct frame){(void *)(long)skb->data, (void *)(long)skb->data_end, skb->len};
}
