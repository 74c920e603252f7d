/* The kernels for this architecture, and the choice among them at run time. */
#include <math.h>
#include <string.h>

#include "kernel.h"

static const double lanes_with_bit[3][MAX_LANES] = {
    {0, 1, 0, 1, 0, 1, 0, 1}, {0, 0, 1, 1, 0, 0, 1, 1}, {0, 0, 0, 0, 1, 1, 1, 1}};

#define NAME portable
#define LANES 2 /* the compiler splits the vectors where there is no SIMD */
#define TARGET
#include "kernel_body.h"

#if defined(__x86_64__)
#define NAME avx2
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel_body.h"

#define NAME avx512
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#include "kernel_body.h"
#elif defined(__aarch64__)
#define NAME neon
#define LANES 4 /* two registers at a time, to fill the pipelines */
#define TARGET  /* every AArch64 has it */
#include "kernel_body.h"
#endif

#define OFFER(name, supported)                                                                     \
    static const struct kernel name = {#name, add_##name, sum_all_##name, power_##name};           \
    if ((supported) && index-- == 0)                                                               \
    return &name

const struct kernel *usable_kernel(int index)
{
#if defined(__x86_64__)
    OFFER(avx512, __builtin_cpu_supports("avx512f"));
    OFFER(avx2, __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"));
#elif defined(__aarch64__)
    OFFER(neon, 1);
#endif
    OFFER(portable, 1);
    return NULL;
}
