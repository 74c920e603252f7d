/* Writing packed rows as text, byte for byte as Python would write their records. The build hands
 * this file to cffi.
 */
#pragma once
#include <stddef.h>

#include "records/rows.h"

/* Text n lies between bounds[n] and bounds[n + 1]. */
struct texts {
    const char *bytes;
    const uint32_t *bounds;
    uint32_t count;
};

/* These are the members of `Kind` in records/fields.py, and one for a field that a row lacks. */
enum column_kind {
    COLUMN_ABSENT,
    COLUMN_INTEGER,
    COLUMN_DECIMAL,
    COLUMN_ROUNDED,
    COLUMN_LOSS,
    COLUMN_TIME,
    COLUMN_SHARED_TIME, /* the column's offset is an index into the batch's `shared_times` */
    COLUMN_ADDRESS,
    COLUMN_NAME,
    COLUMN_INTERFACE,
    COLUMN_TUNNEL,
};

enum { LONGEST_VALUE = 64 }; /* in bytes; only names and shared times can be longer */

struct column {
    const struct texts *names;
    uint32_t unknown; /* the integer that stands for an unknown value, if `has_unknown` */
    uint16_t offset;
    uint16_t guard; /* if not 0, the offset of a byte that is 0 when the value is unknown */
    uint8_t kind, size, has_unknown;
};

struct layout {
    const struct column *columns;
    const struct texts *joints; /* the text before each column, and after the last */
    const struct texts *null_and_quote;
    const uint32_t *interfaces; /* the numbers that go with COLUMN_INTERFACE's names */
    size_t row_size;
};

struct batch {
    const char *rows;
    size_t count;
    const struct texts *shared_times;
    int64_t clock_offset_us;
};

/* write_rows returns the number of bytes written, and advances the batch past the rows that it
 * wrote. Short texts are copied with a fixed size, so every `struct texts` and `out` need
 * TEXT_SLACK spare bytes at their end.
 */
enum { TEXT_SLACK = 32 };
size_t write_rows(const struct layout *layout, struct batch *batch, char *out);

/* Writes `count` addresses that lie `step` bytes apart, with nothing between them, and notes where
 * each ends. `out` needs LONGEST_VALUE bytes for each.
 */
void write_addresses(const char *first, size_t step, size_t count, char *out, int32_t *ends);
