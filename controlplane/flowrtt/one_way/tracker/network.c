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
#define LEAST_SHARE 5e-4f

struct mixture {
    int count;
    struct component {
        float weight, centre, spread;
        uint8_t slot;
    } components[NETWORKS * CANDIDATE_SLOTS];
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

/* Fills in a component for each slot. Their weights are logarithms as yet. */
#ifdef __x86_64__
__attribute__((target_clones("avx512f", "avx2", "default")))
#endif
static void
run_layers(const struct weights *weights, const struct reading *reading, const uint8_t *slots,
           int count, const float (*inputs)[NETWORK_INPUTS], struct component *components)
{
    float first[CANDIDATE_SLOTS][FIRST_LAYER], shared[FIRST_LAYER], mean[FIRST_LAYER] = {0};
    memcpy(shared, weights->first_bias, sizeof(shared));
    accumulate(shared, reading->features, FLOW_FEATURES, (const float *)weights->flow, FIRST_LAYER);
    for (int n = 0; n < count; n++) {
        float sums[FIRST_LAYER];
        memcpy(sums, shared, sizeof(shared));
        accumulate(sums, inputs[n], NETWORK_INPUTS, (const float *)weights->inputs, FIRST_LAYER);
        for (int unit = 0; unit < FIRST_LAYER; unit++) {
            first[n][unit] = MAX(sums[unit], 0);
            mean[unit] += first[n][unit] / count;
        }
    }
    float pooled[SECOND_LAYER];
    memcpy(pooled, weights->second_bias, sizeof(pooled));
    accumulate(pooled, mean, FIRST_LAYER, (const float *)weights->pooled, SECOND_LAYER);
    for (int n = 0; n < count; n++) {
        float second[SECOND_LAYER], outputs[NETWORK_OUTPUTS];
        memcpy(second, pooled, sizeof(pooled));
        accumulate(second, first[n], FIRST_LAYER, (const float *)weights->own, SECOND_LAYER);
        for (int unit = 0; unit < SECOND_LAYER; unit++)
            second[unit] = MAX(second[unit], 0);
        memcpy(outputs, weights->output_bias, sizeof(outputs));
        accumulate(outputs, second, SECOND_LAYER, (const float *)weights->outputs, NETWORK_OUTPUTS);
        float shift = LARGEST_SHIFT_PERMILLE / 1e3f * outputs[SHIFT] / (1 + fabsf(outputs[SHIFT]));
        components[n] = (struct component){
            .weight = outputs[WEIGHT],
            .centre = reading->candidates[slots[n]].log_rtt + shift,
            .spread = LEAST_SPREAD_PERMILLE / 1e3f + expf(MIN(outputs[SPREAD], 2)),
            .slot = slots[n],
        };
    }
}

/* Turns one network's weights into shares, and leaves out the components that have next to none. */
static void mix_in(struct mixture *mixture, struct component *components, int count)
{
    float largest = -INFINITY, sum = 0;
    for (int n = 0; n < count; n++)
        largest = MAX(largest, components[n].weight);
    for (int n = 0; n < count; n++)
        sum += components[n].weight = expf(components[n].weight - largest);
    for (int n = 0; n < count; n++) {
        components[n].weight /= NETWORKS * sum;
        if (components[n].weight >= LEAST_SHARE)
            mixture->components[mixture->count++] = components[n];
    }
}

/* One component's share of the chance that the truth's logarithm lies between these. */
static float share_between(const struct component *component, float low, float high)
{
    float centre = component->centre, spread = component->spread;
    return component->weight *
           (1 / (1 + expf((centre - high) / spread)) - 1 / (1 + expf((centre - low) / spread)));
}

static float chance_between(const struct mixture *mixture, float low, float high)
{
    float chance = 0, log_low = logf(MAX(low, 1e-6f)), log_high = logf(high);
    for (int n = 0; n < mixture->count; n++)
        chance += share_between(&mixture->components[n], log_low, log_high);
    return chance;
}

/* Where the delay varies within a second, an RTT that many packets had is right even if it is far
 * from their median. Only a candidate that follows the delay can claim that.
 */
static float expected_worth(const struct mixture *mixture, const struct reading *reading,
                            struct judgement judgement)
{
    enum recipe recipe = kind_of_slot(judgement.slot).recipe;
    bool follows = recipe >= RECIPE_LEAST_PLUS_CHANGE && recipe <= RECIPE_LEAST_PLUS_QUEUE;
    float rtt = judgement.rtt, low = rtt / 1.2f - follows * reading->above,
          high = rtt / 0.8f + follows * reading->below;
    float right = chance_between(mixture, low, high);
    float near = chance_between(mixture, MIN(rtt / 1.5f, low), MAX(rtt * 1.5f, high));
    return right - NEAR_MISS_COST * (near - right) - FAR_MISS_COST * (1 - near);
}

/* The centre with the most weight near it. */
static float densest_centre(const struct mixture *mixture)
{
    const struct component *first = mixture->components, *end = first + mixture->count;
    float best = 0, best_density = -1;
    for (const struct component *own = first; own < end; own++) {
        float density = 0;
        for (const struct component *other = first; other < end; other++) {
            float width = 0.1f + other->spread, distance = other->centre - own->centre;
            density += other->weight * width / (width * width + distance * distance);
        }
        if (density > best_density) {
            best_density = density;
            best = own->centre;
        }
    }
    return best;
}

/* The mean of the components around the densest is nearer the truth than any one of them. */
static struct judgement likeliest(const struct mixture *mixture)
{
    struct judgement judgement = {0};
    float start = densest_centre(mixture), sum = 0, moment = 0, largest = -1;
    for (int n = 0; n < mixture->count; n++) {
        const struct component *component = &mixture->components[n];
        float part = share_between(component, start - 0.2f, start + 0.2f);
        sum += part;
        moment += part * component->centre;
        if (part > largest) {
            largest = part;
            judgement.slot = component->slot;
        }
    }
    judgement.rtt = expf(sum > 0 ? moment / sum : start);
    return judgement;
}

struct judgement judge_reading(const struct weights weights[NETWORKS],
                               const struct reading *reading, uint64_t allowed)
{
    uint8_t slots[CANDIDATE_SLOTS];
    int count = list_slots(reading->filled & allowed, slots);
    if (!count)
        return (struct judgement){.worth = -FAR_MISS_COST};
    float inputs[CANDIDATE_SLOTS][NETWORK_INPUTS];
    for (int n = 0; n < count; n++)
        fill_inputs(reading, slots, count, slots[n], inputs[n]);
    struct mixture mixture;
    mixture.count = 0;
    for (int n = 0; n < NETWORKS; n++) {
        struct component components[CANDIDATE_SLOTS];
        run_layers(&weights[n], reading, slots, count, inputs, components);
        mix_in(&mixture, components, count);
    }
    struct judgement judgement = likeliest(&mixture);
    judgement.within_10 = chance_between(&mixture, judgement.rtt / 1.1f, judgement.rtt / 0.9f);
    judgement.worth = expected_worth(&mixture, reading, judgement);
    return judgement;
}
