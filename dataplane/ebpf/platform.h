/* The core's maps, clock and output, in the kernel. See core/common.h for the contract. */
#pragma once
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#include "../core/common.h"

#define STAGE __attribute__((noinline))
/* The verifier needs the kernel's own BTF to check a function alone if that takes the packet's
 * context. In the build for kernels without BTF, it follows such a function anew from each call.
 */
#if KERNEL_HAS_BTF
#define CONTEXT_STAGE STAGE
#else
#define CONTEXT_STAGE static STAGE
#endif
#define OPAQUE(x) __asm__ volatile("" : "+r"(x))
#define NO_UNROLL _Pragma("clang loop unroll(disable)")

/* These are declared as aligned, or the compiler would load them byte by byte. x86-64 and AArch64
 * allow unaligned loads.
 */
typedef uint16_t __attribute__((may_alias)) any_uint16;
typedef uint32_t __attribute__((may_alias)) any_uint32;

const volatile struct settings SETTINGS SEC(".rodata.settings");

/* The loader sets the sizes that are 0 here. */
#define ARRAY_MAP(name, map_type, element, flags, count)                                           \
    struct {                                                                                       \
        __uint(type, map_type);                                                                    \
        __uint(map_flags, flags);                                                                  \
        __uint(max_entries, count);                                                                \
        __type(key, uint32_t);                                                                     \
        __type(value, element);                                                                    \
    } name SEC(".maps")

ARRAY_MAP(connections, BPF_MAP_TYPE_ARRAY, struct connection, BPF_F_MMAPABLE, 0);
ARRAY_MAP(link_state, BPF_MAP_TYPE_ARRAY, struct link, BPF_F_MMAPABLE, LINKS);
ARRAY_MAP(other_buckets, BPF_MAP_TYPE_ARRAY, struct other_bucket, BPF_F_MMAPABLE, 0);
ARRAY_MAP(placements, BPF_MAP_TYPE_ARRAY, struct placement, BPF_F_MMAPABLE, 0);
ARRAY_MAP(hosts, BPF_MAP_TYPE_ARRAY, struct host, BPF_F_MMAPABLE, 0);
ARRAY_MAP(tickets, BPF_MAP_TYPE_ARRAY, struct ticket, 0, 0);
ARRAY_MAP(cpu_claims, BPF_MAP_TYPE_PERCPU_ARRAY, uint64_t, 0, 1);
ARRAY_MAP(window_caps, BPF_MAP_TYPE_ARRAY, struct window_cap, BPF_F_MMAPABLE, 0);
ARRAY_MAP(arrivals, BPF_MAP_TYPE_ARRAY, struct arrival_event, BPF_F_MMAPABLE, 0);
ARRAY_MAP(arrival_cursors, BPF_MAP_TYPE_ARRAY, struct ring_cursors, BPF_F_MMAPABLE, 0);
ARRAY_MAP(buckets, BPF_MAP_TYPE_ARRAY, struct bucket, 0, 0);
ARRAY_MAP(handshakes, BPF_MAP_TYPE_ARRAY, uint64_t, 0, 0);
ARRAY_MAP(ale_rows, BPF_MAP_TYPE_ARRAY, struct ale_row, 0, 0);
ARRAY_MAP(recent_rows, BPF_MAP_TYPE_ARRAY, struct recent_row, 0, RECENT_ROWS_IN_ALL);
ARRAY_MAP(prelude_rows, BPF_MAP_TYPE_ARRAY, struct prelude_row, 0, 0);
ARRAY_MAP(counts, BPF_MAP_TYPE_PERCPU_ARRAY, struct counters, 0, 1);
ARRAY_MAP(test_clock, BPF_MAP_TYPE_ARRAY, uint64_t, 0, 1);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 4096);
} events SEC(".maps");

INLINE void *element_at(void *map, uint32_t index)
{
    return bpf_map_lookup_elem(map, &index);
}

#define connection_at(slot) ((struct connection *)element_at(&connections, slot))
#define bucket_at(index) ((struct bucket *)element_at(&buckets, index))
#define handshake_cell_at(index) ((uint64_t *)element_at(&handshakes, index))
#define ale_row_at(index) ((struct ale_row *)element_at(&ale_rows, index))
#define recent_row_at(index) ((struct recent_row *)element_at(&recent_rows, index))
#define prelude_row_at(index) ((struct prelude_row *)element_at(&prelude_rows, index))
#define managed_link(number) ((struct link *)element_at(&link_state, number))
#define window_cap_at(index) ((struct window_cap *)element_at(&window_caps, index))
#define random_u32() bpf_get_prandom_u32()
#define cpu_counters() ((struct counters *)element_at(&counts, 0))

/* Our programs normally run with software interrupts off, so they cannot interrupt each other, and
 * per-CPU data needs no lock. Since Linux 6.18, PREEMPT_RT kernels no longer guarantee that. On
 * those kernels a program first claims its CPU, and passes the packet untouched if another program
 * holds the claim.
 */
INLINE bool claim_cpu(void)
{
    if (!SETTINGS.preemptible)
        return true;
    uint64_t *claim = element_at(&cpu_claims, 0);
    if (claim && COMPARE_AND_SWAP(*claim, 0, 1))
        return true;
    COUNT(packets[OUTCOME_CONTENDED], 1);
    return false;
}

INLINE void release_cpu(void)
{
    uint64_t *claim = SETTINGS.preemptible ? element_at(&cpu_claims, 0) : NULL;
    if (claim)
        *claim = 0;
}

INLINE uint64_t clock_us(void)
{
    uint64_t *set_by_test = SETTINGS.test_clock ? element_at(&test_clock, 0) : NULL;
    return set_by_test ? *set_by_test : bpf_ktime_get_ns() / 1000;
}

/* No wake-ups: the controller polls, and takes whatever has gathered as one batch. */
INLINE bool emit(void *event, uint64_t size)
{
    return bpf_ringbuf_output(&events, event, size, BPF_RB_NO_WAKEUP) == 0;
}

/* The controller ignores an event that is too short to have a header. */
INLINE void wake_controller(void)
{
    uint8_t nothing = 0;
    bpf_ringbuf_output(&events, &nothing, sizeof(nothing), BPF_RB_FORCE_WAKEUP);
}

INLINE bool emit_end(const struct event_header *header, const struct connection *connection)
{
    struct end_event *event = bpf_ringbuf_reserve(&events, sizeof(*event), 0);
    if (!event)
        return false;
    event->header = *header;
    event->connection = *connection;
    bpf_ringbuf_submit(event, BPF_RB_NO_WAKEUP);
    return true;
}

/* Every packet of a one-way flow makes an arrival event, which is too many for a shared ring and
 * its lock. So each CPU has its own ring, which needs no lock: see claim_cpu().
 */
INLINE struct arrival_event *reserve_arrival(struct arrival_event *scratch __attribute__((unused)))
{
    struct ring_cursors *cursors = element_at(&arrival_cursors, bpf_get_smp_processor_id());
    if (!cursors || cursors->written - LOAD(cursors->taken) >= cursors->size)
        return NULL;
    return element_at(&arrivals, cursors->first + (cursors->written & (cursors->size - 1)));
}

/* The event must be visible to the controller before the new count is. x86 keeps stores in order by
 * itself, and other processors need an atomic operation as a barrier.
 */
INLINE void submit_arrival(struct arrival_event *event __attribute__((unused)))
{
    struct ring_cursors *cursors = element_at(&arrival_cursors, bpf_get_smp_processor_id());
    __asm__ volatile("" ::: "memory");
    if (cursors && STORES_STAY_IN_ORDER)
        cursors->written++;
    else if (cursors)
        __sync_lock_test_and_set(&cursors->written, cursors->written + 1);
}
