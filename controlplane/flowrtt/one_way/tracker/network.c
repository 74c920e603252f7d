/* The network that weighs a reading's candidates. flowrtt_lab/fit/network.py trains it.
 *
 * Every candidate goes through the same two layers, and the second also sees the mean of all the
 * first's results. Out come the candidate's weight, a correction to it and its spread. Together
 * those make a mixture of logistic distributions over the logarithm of the RTT.
 */
#include <math.h>
#include <string.h>

#include "core/common.h"
#include "interface.h"

_Static_assert(NETWORK_INPUTS == OWN_FEATURES + 3 * CANDIDATE_SLOTS, "see fill_inputs");
enum { WEIGHT, SHIFT, SPREAD };
/* A right answer is worth 1. A miss is over 20% off, and a far one over a factor of 1.5. */
enum { NEAR_MISS_COST = 1, FAR_MISS_COST = 3 };

struct mixture {
    int count;
    uint8_t slots[CANDIDATE_SLOTS];
    float weights[CANDIDATE_SLOTS], centres[CANDIDATE_SLOTS], spreads[CANDIDATE_SLOTS];
};

static int list_slots(uint64_t filled, uint8_t *slots)
{
    int count = 0;
    for (; filled; filled &= filled - 1)
        slots[count++] = __builtin_ctzll(filled);
    return count;
}

INLINE void fill_inputs(const struct reading *reading, const uint8_t *slots, int count, int own,
                        float *inputs)
{
    const struct candidate *candidate = &reading->candidates[own];
    memcpy(inputs, candidate->features, sizeof(candidate->features));
    float *is_own = inputs + OWN_FEATURES, *side = is_own + CANDIDATE_SLOTS,
          *nearness = side + CANDIDATE_SLOTS;
    memset(is_own, 0, 3 * CANDIDATE_SLOTS * sizeof(float));
    is_own[own] = 1;
    for (int n = 0; n < count; n++) {
        float distance = reading->candidates[slots[n]].log_rtt - candidate->log_rtt;
        side[slots[n]] = distance / (fabsf(distance) + 0.4f);
        nearness[slots[n]] = 1 / (1 + 200 * distance * distance);
    }
}

size_t list_inputs(const struct reading *readings, const uint32_t *chosen, const uint64_t *allowed,
                   size_t count, float *inputs, float *log_rtts, uint32_t *owners)
{
    size_t rows = 0;
    for (size_t n = 0; n < count; n++) {
        const struct reading *reading = &readings[chosen[n]];
        uint8_t slots[CANDIDATE_SLOTS];
        int candidates = list_slots(reading->filled & allowed[n], slots);
        for (int k = 0; k < candidates; k++, rows++) {
            fill_inputs(reading, slots, candidates, slots[k], inputs + rows * NETWORK_INPUTS);
            log_rtts[rows] = reading->candidates[slots[k]].log_rtt;
            owners[rows] = n;
        }
    }
    return rows;
}

/* sums += values x matrix. Most values are 0. */
INLINE void accumulate(float *restrict sums, const float *values, int count, const float *matrix,
                       int width)
{
    uint8_t rows[NETWORK_INPUTS];
    int used = 0;
    for (int row = 0; row < count; row++) {
        rows[used] = row;
        used += values[row] != 0;
    }
    for (int n = 0; n < used; n++) {
        float value = values[rows[n]];
#pragma GCC unroll 64
        for (int column = 0; column < width; column++)
            sums[column] += value * matrix[rows[n] * width + column];
    }
}

#ifdef __x86_64__
__attribute__((target_clones("avx512f", "avx2", "default")))
#endif
static void
run_layers(const struct weights *weights, const struct reading *reading, struct mixture *mixture)
{
    float first[CANDIDATE_SLOTS][FIRST_LAYER], shared[FIRST_LAYER], mean[FIRST_LAYER] = {0};
    memcpy(shared, weights->first_bias, sizeof(shared));
    accumulate(shared, reading->features, FLOW_FEATURES, (const float *)weights->flow, FIRST_LAYER);
    for (int n = 0; n < mixture->count; n++) {
        float inputs[NETWORK_INPUTS], sums[FIRST_LAYER];
        fill_inputs(reading, mixture->slots, mixture->count, mixture->slots[n], inputs);
        memcpy(sums, shared, sizeof(shared));
        accumulate(sums, inputs, NETWORK_INPUTS, (const float *)weights->inputs, FIRST_LAYER);
        for (int unit = 0; unit < FIRST_LAYER; unit++) {
            first[n][unit] = MAX(sums[unit], 0);
            mean[unit] += first[n][unit] / mixture->count;
        }
    }
    float pooled[SECOND_LAYER];
    memcpy(pooled, weights->second_bias, sizeof(pooled));
    accumulate(pooled, mean, FIRST_LAYER, (const float *)weights->pooled, SECOND_LAYER);
    for (int n = 0; n < mixture->count; n++) {
        float second[SECOND_LAYER], outputs[NETWORK_OUTPUTS];
        memcpy(second, pooled, sizeof(pooled));
        accumulate(second, first[n], FIRST_LAYER, (const float *)weights->own, SECOND_LAYER);
        for (int unit = 0; unit < SECOND_LAYER; unit++)
            second[unit] = MAX(second[unit], 0);
        memcpy(outputs, weights->output_bias, sizeof(outputs));
        accumulate(outputs, second, SECOND_LAYER, (const float *)weights->outputs, NETWORK_OUTPUTS);
        mixture->weights[n] = outputs[WEIGHT];
        mixture->centres[n] =
            reading->candidates[mixture->slots[n]].log_rtt +
            LARGEST_SHIFT_PERMILLE / 1e3f * outputs[SHIFT] / (1 + fabsf(outputs[SHIFT]));
        mixture->spreads[n] = LEAST_SPREAD_PERMILLE / 1e3f + expf(MIN(outputs[SPREAD], 2));
    }
}

/* Turns the weights into shares, and leaves out the candidates that have next to none. */
static void normalise(struct mixture *mixture)
{
    float largest = -INFINITY, sum = 0;
    for (int n = 0; n < mixture->count; n++)
        largest = MAX(largest, mixture->weights[n]);
    for (int n = 0; n < mixture->count; n++)
        sum += mixture->weights[n] = expf(mixture->weights[n] - largest);
    int kept = 0;
    for (int n = 0; n < mixture->count; n++) {
        if (mixture->weights[n] < sum / 1000)
            continue;
        mixture->slots[kept] = mixture->slots[n];
        mixture->weights[kept] = mixture->weights[n] / sum;
        mixture->centres[kept] = mixture->centres[n];
        mixture->spreads[kept++] = mixture->spreads[n];
    }
    mixture->count = kept;
}

/* One candidate's share of the chance that the truth lies between these. */
static float share_between(const struct mixture *mixture, int n, float low, float high)
{
    float centre = mixture->centres[n], spread = mixture->spreads[n];
    float up_to_low = low > 0 ? 1 / (1 + expf((centre - logf(low)) / spread)) : 0;
    return mixture->weights[n] * (1 / (1 + expf((centre - logf(high)) / spread)) - up_to_low);
}

static float chance_between(const struct mixture *mixture, float low, float high)
{
    float chance = 0;
    for (int n = 0; n < mixture->count; n++)
        chance += share_between(mixture, n, low, high);
    return chance;
}

/* Where the delay varies within a second, an RTT that many packets had is right even if it is far
 * from their median.
 */
static float expected_worth(const struct mixture *mixture, const struct reading *reading, float rtt)
{
    float low = rtt / 1.2f, high = rtt / 0.8f;
    float right = chance_between(mixture, low - reading->above, high + reading->below);
    float near = chance_between(mixture, MIN(rtt / 1.5f, low - reading->above),
                                MAX(rtt * 1.5f, high + reading->below));
    return right - NEAR_MISS_COST * (near - right) - FAR_MISS_COST * (1 - near);
}

/* The centre with the most weight near it. */
static float densest_centre(const struct mixture *mixture)
{
    float best = 0, best_density = -1;
    for (int n = 0; n < mixture->count; n++) {
        float density = 0;
        for (int other = 0; other < mixture->count; other++) {
            float width = 0.1f + mixture->spreads[other];
            float distance = (mixture->centres[other] - mixture->centres[n]) / width;
            density += mixture->weights[other] / width / (1 + distance * distance);
        }
        if (density > best_density) {
            best_density = density;
            best = mixture->centres[n];
        }
    }
    return best;
}

struct judgement judge_reading(const struct weights *weights, const struct reading *reading,
                               uint64_t allowed)
{
    struct mixture mixture;
    struct judgement judgement = {.worth = -FAR_MISS_COST};
    if (!(mixture.count = list_slots(reading->filled & allowed, mixture.slots)))
        return judgement;
    run_layers(weights, reading, &mixture);
    normalise(&mixture);

    /* The mean of the candidates around the densest is nearer the truth than any one of them. */
    float start = expf(densest_centre(&mixture)), sum = 0, moment = 0, largest = -1;
    for (int n = 0; n < mixture.count; n++) {
        float part = share_between(&mixture, n, start / 1.2f, start / 0.8f);
        sum += part;
        moment += part * mixture.centres[n];
        if (part > largest) {
            largest = part;
            judgement.slot = mixture.slots[n];
        }
    }
    float rtt = judgement.rtt = sum > 0 ? expf(moment / sum) : start;
    judgement.within_10 = chance_between(&mixture, rtt / 1.1f, rtt / 0.9f);
    judgement.worth = expected_worth(&mixture, reading, rtt);
    return judgement;
}
