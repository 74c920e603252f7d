/* One kernel. kernels.c includes this once per instruction set, with NAME, LANES and TARGET set. */

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define vector JOIN(vector, NAME)

typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Each lane holds one frequency. Chebyshev's recurrence takes all lanes to the next LANES
 * frequencies, so the loop needs no trigonometry.
 */
TARGET static void JOIN(add, NAME)(double *sums, uint32_t frequencies,
                                   const struct term terms[GROUP])
{
    vector cos[GROUP], sin[GROUP], earlier_cos[GROUP], earlier_sin[GROUP];
    double twice_turn_cos[GROUP], weight[GROUP], weighted_value[GROUP];
    for (int n = 0; n < GROUP; n++) {
        double c = terms[n].step_cos, s = terms[n].step_sin;
        cos[n] = terms[n].first_cos + (vector){0};
        sin[n] = terms[n].first_sin + (vector){0};
        /* Lane k is k steps on: turn it by 1, 2 and 4 steps, as its bits say. */
#pragma GCC unroll 4
        for (int bit = 0; 1 << bit < LANES; bit++) {
            vector chosen = *(const vector *)lanes_with_bit[bit];
            vector by_cos = chosen * c + (1 - chosen), by_sin = chosen * s, old_cos = cos[n];
            cos[n] = old_cos * by_cos - sin[n] * by_sin;
            sin[n] = sin[n] * by_cos + old_cos * by_sin;
            double doubled_cos = c * c - s * s;
            s = 2 * c * s;
            c = doubled_cos;
        }
        earlier_cos[n] = cos[n] * c + sin[n] * s;
        earlier_sin[n] = sin[n] * c - cos[n] * s;
        twice_turn_cos[n] = 2 * c;
        weight[n] = terms[n].weight;
        weighted_value[n] = terms[n].weight * terms[n].value;
    }

    vector *block = (vector *)sums;
    for (uint32_t done = 0; done < frequencies; done += LANES, block += SUMS) {
#pragma GCC unroll 4
        for (int n = 0; n < GROUP; n++) {
            vector c = cos[n], s = sin[n], weighted_cos = weight[n] * c;
            block[SUM_H_COS] += weighted_value[n] * c;
            block[SUM_H_SIN] += weighted_value[n] * s;
            block[SUM_COS] += weighted_cos;
            block[SUM_SIN] += weight[n] * s;
            block[SUM_COS_COS] += weighted_cos * c;
            block[SUM_COS_SIN] += weighted_cos * s;
            cos[n] = twice_turn_cos[n] * c - earlier_cos[n];
            sin[n] = twice_turn_cos[n] * s - earlier_sin[n];
            earlier_cos[n] = c;
            earlier_sin[n] = s;
        }
    }
}

/* The least-squares fit of a sinusoid, which is what Lomb's offset tau arrives at. */
TARGET static void JOIN(power, NAME)(const double *sums, uint32_t frequencies, double count,
                                     double mean, double scale, double *power)
{
    const vector *block = (const vector *)sums;
    for (uint32_t done = 0; done < frequencies; done += LANES, block += SUMS) {
        vector c = block[SUM_H_COS] - mean * block[SUM_COS];
        vector s = block[SUM_H_SIN] - mean * block[SUM_SIN];
        /* The small ridge keeps the fit defined where every sample has the same phase. */
        vector cc = block[SUM_COS_COS] + count * 1e-11, cs = block[SUM_COS_SIN];
        vector ss = count * (1 + 1e-11) - block[SUM_COS_COS];
        *(vector *)(power + done) =
            scale * (ss * c * c + cc * s * s - 2 * cs * c * s) / (cc * ss - cs * cs);
    }
}

#include "kernel_batch.h"

#undef vector
#undef NAME
#undef LANES
#undef TARGET
