/* Bounds-checked access to a packet's bytes. */
#pragma once
#include "common.h"

enum { MAX_HEADER_OFFSET = 2047 };

struct frame {
    const uint8_t *data, *end; /* the bytes at hand */
    uint32_t length;           /* on the wire, which may be more */
};

INLINE const uint8_t *frame_at(const struct frame *frame, uint64_t offset, uint64_t size)
{
    OPAQUE(offset);
    if (offset > MAX_HEADER_OFFSET)
        return NULL;
    const uint8_t *at = frame->data + offset;
    OPAQUE(at);
    return at + size <= frame->end ? at : NULL;
}

/* Why frame_at() refused. */
INLINE int missing_header(const struct frame *frame, uint64_t offset, uint64_t size)
{
    if (offset + size > frame->length)
        return OUTCOME_MALFORMED;
    return offset > MAX_HEADER_OFFSET ? OUTCOME_TOO_DEEP : OUTCOME_TRUNCATED;
}

INLINE uint32_t raw32(const uint8_t *at)
{
    return *(const any_uint32 *)at;
}

#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define BIG_ENDIAN16(x) __builtin_bswap16(x)
#define BIG_ENDIAN32(x) __builtin_bswap32(x)
#define BIG_ENDIAN64(x) __builtin_bswap64(x)
#else
#define BIG_ENDIAN16(x) (x)
#define BIG_ENDIAN32(x) (x)
#define BIG_ENDIAN64(x) ((uint64_t)(x))
#endif

INLINE uint32_t be16(const uint8_t *at)
{
    return BIG_ENDIAN16(*(const any_uint16 *)at);
}

INLINE uint32_t be32(const uint8_t *at)
{
    return BIG_ENDIAN32(raw32(at));
}

/* Reads the eight bytes at an offset as a big-endian number, or returns 0 if the packet is too
 * short. It is needed because the kernel may keep a UDP payload outside the linear data that a
 * `struct frame` covers.
 */
struct peeker {
    uint64_t (*peek)(void *context, uint32_t offset);
    void *context;
};

INLINE uint64_t peek(struct peeker peeker, uint32_t offset)
{
    return peeker.peek(peeker.context, offset);
}
