/* Small helpers, and the list of what a platform.h provides before the core is included:
 *
 *   SETTINGS, cpu_counters()                    the settings and this CPU's counters
 *   bucket_at(), connection_at(),
 *   handshake_cell_at(), ale_row_at(),
 *   recent_row_at(), prelude_row_at()            an array element, or NULL
 *   managed_link(), window_cap_at(),
 *   random_u32()                                for queue management
 *   emit(), emit_end()                          send an event; false if there was no room
 *   reserve_arrival(), submit_arrival()         the same in two steps; NULL if there is no room
 *   STAGE                                       a function that the verifier checks once, alone
 *   any_uint16, any_uint32                      integers at any alignment
 *   NO_UNROLL                                   keep the next loop a loop
 *   OPAQUE(x)                                   stop the compiler from rewriting a bounds check
 */
#pragma once
#include <stdbool.h>
#include <stddef.h>

#include "abi.h"

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum { TYPICAL_PAYLOAD = 1448 };
/* A QUIC datagram smaller than LARGE_DATAGRAM is most likely an ACK. FULL_DATAGRAM is a little
 * under QUIC's 1,200 bytes, because a sender may leave room that its next frame does not fit into.
 */
enum { LARGE_DATAGRAM = 200, FULL_DATAGRAM = 1150 };

#define LOAD(x) (*(const volatile __typeof__(x) *)&(x))
#define COMPARE_AND_SWAP(x, from, to) (__sync_val_compare_and_swap(&(x), from, to) == (from))

#define COUNT(field, amount)                                                                       \
    do {                                                                                           \
        struct counters *counters = cpu_counters();                                                \
        if (counters)                                                                              \
            counters->field += (amount);                                                           \
    } while (0)
