#include <arpa/inet.h>
#include <stdbool.h>

#include "bulk.h"
#include "numbers.h"

enum { NULL_TEXT, QUOTE };

#define FIELD(type, at) (*(const type __attribute__((may_alias)) *)(at))

/* Most texts are short, and a copy of a fixed size is the fastest. */
static inline char *put_text(char *out, const struct texts *texts, uint32_t n)
{
    uint32_t size = texts->bounds[n + 1] - texts->bounds[n];
    if (size <= TEXT_SLACK)
        memcpy(out, texts->bytes + texts->bounds[n], TEXT_SLACK);
    else
        memcpy(out, texts->bytes + texts->bounds[n], size);
    return out + size;
}

static char *put_address(char *out, const uint8_t *address)
{
    static const uint8_t ipv4_prefix[12] = {[10] = 0xff, 0xff};
    if (memcmp(address, ipv4_prefix, sizeof(ipv4_prefix)))
        return out + strlen(inet_ntop(AF_INET6, address, out, INET6_ADDRSTRLEN));
    for (int n = 12; n < 16; n++) {
        out = put_count(out, address[n]);
        *out++ = '.';
    }
    return out - 1;
}

static char *put_tunnel(char *out, const struct texts *kinds, const struct wrapping *wrapping)
{
    out = put_text(out, kinds, wrapping->outer_tunnel);
    if (wrapping->outer_tunnel && wrapping->inner_tunnel)
        *out++ = '/';
    out = put_text(out, kinds, wrapping->inner_tunnel);
    if (!wrapping->tunnel_id)
        return out;
    *out++ = ':';
    return put_count(out, wrapping->tunnel_id);
}

static inline uint64_t integer_at(const char *at, int size)
{
    if (size <= 2)
        return size == 1 ? FIELD(uint8_t, at) : FIELD(uint16_t, at);
    return size == 4 ? FIELD(uint32_t, at) : FIELD(uint64_t, at);
}

/* Returns NULL for an unknown value. */
static inline char *put_value(char *out, const struct layout *layout, const struct column *column,
                              const struct batch *batch, const char *row)
{
    const char *at = row + column->offset;
    if ((column->guard && !row[column->guard]) ||
        (column->has_unknown && integer_at(at, column->size) == column->unknown))
        return NULL;
    const struct texts *marks = layout->null_and_quote;
    switch (column->kind) {
    case COLUMN_SHARED_TIME:
        return put_text(out, batch->shared_times, column->offset);
    case COLUMN_ADDRESS:
        return put_text(put_address(put_text(out, marks, QUOTE), (const uint8_t *)at), marks,
                        QUOTE);
    case COLUMN_INTEGER:
        return put_count(out, integer_at(at, column->size));
    case COLUMN_LOSS:
        return put_fixed(out, FIELD(uint16_t, at) * (100 * 1000 / LOSS_UNITS), 1000, 3);
    case COLUMN_DECIMAL:
        return isnan(FIELD(float, at)) ? NULL : put_decimal(out, FIELD(float, at));
    case COLUMN_ROUNDED:
        return isnan(FIELD(float, at)) ? NULL : put_rounded(out, FIELD(float, at));
    case COLUMN_TIME:
        return put_seconds(out, FIELD(uint64_t, at), batch->clock_offset_us);
    case COLUMN_NAME: {
        uint32_t n = integer_at(at, column->size);
        return n < column->names->count ? put_text(out, column->names, n) : NULL;
    }
    case COLUMN_INTERFACE:
        for (uint32_t n = 0; n < column->names->count; n++)
            if (layout->interfaces[n] == FIELD(uint32_t, at))
                return put_text(out, column->names, n);
        return NULL;
    case COLUMN_TUNNEL: {
        const struct wrapping *wrapping = (const struct wrapping *)at;
        if (!(wrapping->tunnel_id || wrapping->outer_tunnel || wrapping->inner_tunnel))
            return NULL;
        return put_text(put_tunnel(put_text(out, marks, QUOTE), column->names, wrapping), marks,
                        QUOTE);
    }
    default:
        return NULL;
    }
}

size_t write_rows(const struct layout *layout, struct batch *batch, char *start)
{
    char *out = start;
    uint32_t columns = layout->joints->count - 1;
    for (size_t n = 0; n < batch->count; n++, batch->rows += layout->row_size) {
        for (uint32_t number = 0; number < columns; number++) {
            const struct column *column = &layout->columns[number];
            out = put_text(out, layout->joints, number);
            char *end = put_value(out, layout, column, batch, batch->rows);
            out = end ? end : put_text(out, layout->null_and_quote, NULL_TEXT);
        }
        out = put_text(out, layout->joints, columns);
    }
    return out - start;
}

void write_addresses(const char *first, size_t step, size_t count, char *start, int32_t *ends)
{
    char *out = start;
    for (size_t n = 0; n < count; n++) {
        out = put_address(out, (const uint8_t *)first + n * step);
        ends[n] = out - start;
    }
}
