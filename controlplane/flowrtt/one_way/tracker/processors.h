/* Making use of the processor: its vectors, and its cache. */
#pragma once
#include <stddef.h>
#include <stdint.h> /* which defines __GLIBC__, if that is the C library */

enum { LANES = 8, CACHE_LINE = 64 };
typedef float vector __attribute__((vector_size(LANES * sizeof(float)), aligned(4), may_alias));

/* With thousands of trackers, each is out of the cache again by its next turn. */
static inline __attribute__((always_inline)) void prefetch(const void *start, size_t size)
{
    for (size_t offset = 0; offset < size; offset += CACHE_LINE)
        __builtin_prefetch((const char *)start + offset);
}

/* Compiles a function for several kinds of processor, of which the best that fits is called.
 * GCC before 12 knows no levels, and of its names only "fma" brings fused multiplication. The
 * loader makes the choice, which musl's cannot do.
 */
#if !defined(__x86_64__) || !defined(__GLIBC__)
#define FOR_EACH_PROCESSOR
#elif __GNUC__ >= 12
#define FOR_EACH_PROCESSOR                                                                         \
    __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define FOR_EACH_PROCESSOR __attribute__((target_clones("fma", "default")))
#endif
