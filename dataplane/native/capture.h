/* What the readers of each file format share. */
#pragma once
#include <string.h>

#include "../core/common.h"
#include "native.h"

enum { MICROSECONDS = 1000000 };

INLINE size_t bytes_left(const struct capture *capture)
{
    return capture->size - capture->at;
}

/* Fields lie at an offset from the current record, in the file's byte order. */
INLINE uint16_t field16(const struct capture *capture, size_t offset)
{
    uint16_t value;
    memcpy(&value, capture->data + capture->at + offset, sizeof(value));
    return capture->swapped ? __builtin_bswap16(value) : value;
}

INLINE uint32_t field32(const struct capture *capture, size_t offset)
{
    uint32_t value;
    memcpy(&value, capture->data + capture->at + offset, sizeof(value));
    return capture->swapped ? __builtin_bswap32(value) : value;
}

INLINE enum capture_status refuse(struct capture *capture, enum capture_status why, uint64_t detail)
{
    capture->detail = detail;
    return why;
}
