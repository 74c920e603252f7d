/* Numbers as Python prints them. Each function returns the end of what it has written. */
#pragma once
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_DIGITS = 21 }; /* after the point */

static inline char *put_digits(char *out, uint64_t value, int digits)
{
    for (int n = digits; n--; value /= 10)
        out[n] = '0' + value % 10;
    return out + digits;
}

static inline char *put_count(char *out, uint64_t value)
{
    int digits = 1;
    for (uint64_t limit = 10; digits < 20 && value >= limit; limit *= 10)
        digits++;
    return put_digits(out, value, digits);
}

/* Writes `units / one` without trailing zeros. `one` is 10 to the power of `decimals`. */
static inline char *put_fixed(char *out, uint64_t units, uint64_t one, int decimals)
{
    out = put_count(out, units / one);
    *out++ = '.';
    out = put_digits(out, units % one, decimals);
    while (out[-1] == '0' && out[-2] != '.')
        out--;
    return out;
}

/* The slow path, for any double: writes the fewest digits that parse back to the same value. */
static inline char *put_shortest(char *out, double value)
{
    int size = 0;
    bool has_exponent = value && (fabs(value) < 1e-4 || fabs(value) >= 1e16);
    for (int digits = 0; digits <= MOST_DIGITS; digits++) {
        size = sprintf(out, has_exponent ? "%.*e" : "%.*f", digits, value);
        if (strtod(out, NULL) == value)
            break;
    }
    return strpbrk(out, ".en") ? out + size : stpcpy(out + size, ".0");
}

/* As Python's round(value, 3). A float times 1000 is exact in a double, so ties round the same. */
static inline char *put_decimal(char *out, float value)
{
    if (!(fabsf(value) < 1e11f))
        return put_shortest(out, value);
    if (signbit(value))
        *out++ = '-';
    return put_fixed(out, llrint(fabsf(value) * 1000.0), 1000, 3);
}

static inline char *put_rounded(char *out, float value)
{
    if (!(fabsf(value) < 1e18f))
        return out + sprintf(out, "%.0f", value);
    long long whole = llrintf(value);
    if (whole < 0)
        *out++ = '-';
    return put_count(out, llabs(whole));
}

/* The nearest double to a sum that may not fit into 64 bits. */
static inline double wide_sum(uint64_t a, int64_t b)
{
    uint64_t low;
    if (!__builtin_add_overflow(a, b, &low))
        return low;
    if (b < 0)
        return -(double)-low;
    /* Half of the sum fits. Its last bit keeps the one that is shifted out, to round the same. */
    return 2.0 * (1ull << 63 | low >> 1 | (low & 1));
}

/* The fast path needs a time below 2^33 s, where a double still tells microseconds apart. It also
 * needs at least 100 us, since Python prints smaller numbers with an exponent.
 */
static inline char *put_seconds(char *out, uint64_t time_us, int64_t offset_us)
{
    uint64_t us;
    if (!__builtin_add_overflow(time_us, offset_us, &us) && us >= 100 && us < 1000000ull << 33)
        return put_fixed(out, us, 1000000, 6);
    return put_shortest(out, wide_sum(time_us, offset_us) / 1e6);
}
