/* The core's maps and output, in a process. See core/common.h for the contract. */
#pragma once
#include "../core/common.h"
#include "native.h"

#define STAGE static inline
#define OPAQUE(x) (void)(x)
#define NO_UNROLL

typedef uint16_t __attribute__((aligned(1), may_alias)) any_uint16;
typedef uint32_t __attribute__((aligned(1), may_alias)) any_uint32;

/* musl does not allow the quickest kind of thread-local variable in a library that Python loads. */
#ifdef __GLIBC__
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#else
#define THREAD_LOCAL __thread
#endif

/* The core has globals, as eBPF does. Each thread points them at the engine that it runs. */
extern THREAD_LOCAL struct engine *running;

#define SETTINGS (running->settings)

/* An engine has one thread, and a locked instruction would cost as much as a stage. */
#undef COMPARE_AND_SWAP
#define COMPARE_AND_SWAP(x, from, to) ((x) == (from) && ((x) = (to), true))

INLINE struct counters *cpu_counters(void)
{
    return &running->counters;
}

INLINE struct connection *connection_at(uint32_t slot)
{
    return running->connections + slot;
}

INLINE struct bucket *bucket_at(uint32_t index)
{
    return running->buckets + index;
}

INLINE uint64_t *handshake_cell_at(uint32_t index)
{
    return running->handshakes + index;
}

INLINE struct ale_row *ale_row_at(uint32_t index)
{
    return running->ale_rows + index;
}

INLINE struct recent_row *recent_row_at(uint32_t index)
{
    return running->recent_rows + index;
}

INLINE struct prelude_row *prelude_row_at(uint32_t index)
{
    return running->prelude_rows + index;
}

/* A capture has no queue to manage. */
#define managed_link(number) ((void)(number), NULL)
#define window_cap_at(index) ((void)(index), NULL)
#define random_u32() 0

INLINE bool emit(void *event, size_t size)
{
    if (running->sink(running->sink_context, event, size) < 0)
        running->sink_is_full = true;
    return true;
}

INLINE bool emit_end(const struct event_header *header, const struct connection *connection)
{
    struct end_event event = {*header, *connection};
    return emit(&event, sizeof(event));
}

#define reserve_arrival(scratch) (scratch)
#define submit_arrival(event) emit(event, sizeof(struct arrival_event))
