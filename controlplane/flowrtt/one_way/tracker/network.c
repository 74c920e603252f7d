/* The network that weighs a reading's candidates. flowrtt_lab/fit/network.py trains it.
 *
 * Every candidate goes through the same two layers, and the second also sees the mean of all the
 * first's results. Out come the candidate's weight, a correction to it and its spread. Together
 * those make a mixture of logistic distributions over the logarithm of the RTT.
 */
#include <math.h>
#include <string.h>

#include "core/common.h"
#include "layers.h"

_Static_assert(NETWORK_INPUTS == OWN_FEATURES + 3 * CANDIDATE_SLOTS, "see fill_inputs");
_Static_assert(sizeof(struct candidate_features) == OWN_FEATURES * sizeof(float), "OWN_FEATURES");
_Static_assert(sizeof(struct flow_features) == FLOW_FEATURES * sizeof(float), "FLOW_FEATURES");
enum { WEIGHT, SHIFT, SPREAD };
#define LEAST_SHARE 5e-4f /* a component with less of the weight is left out, to save time */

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

/* Whether another candidate is lower or higher. `distance` is the difference of their logarithms.
 */
INLINE float side_of(float distance)
{
    return distance / (fabsf(distance) + 0.4f);
}

INLINE float nearness_of(float distance)
{
    return 1 / (1 + 200 * distance * distance);
}

INLINE void fill_inputs(const struct reading *reading, const uint8_t *slots, int count, int own,
                        float *inputs)
{
    const struct candidate *candidate = &reading->candidates[own];
    memcpy(inputs, &candidate->features, sizeof(candidate->features));
    float *is_own = inputs + OWN_FEATURES, *side = is_own + CANDIDATE_SLOTS,
          *nearness = side + CANDIDATE_SLOTS;
    memset(is_own, 0, 3 * CANDIDATE_SLOTS * sizeof(float));
    is_own[own] = 1;
    for (int n = 0; n < count; n++) {
        float distance = reading->candidates[slots[n]].log_rtt - candidate->log_rtt;
        side[slots[n]] = side_of(distance);
        nearness[slots[n]] = nearness_of(distance);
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

/* Lists the inputs that are not 0 for every candidate, and packs each candidate's. */
static void pack_inputs(const struct reading *reading, const uint8_t *slots, int count,
                        struct layer_inputs *packed)
{
    packed->candidates = count;
    packed->used = OWN_FEATURES + 2 * count;
    packed->slots = slots;
    packed->flow = (const float *)&reading->features;
    for (int n = 0; n < OWN_FEATURES; n++)
        packed->rows[n] = n;
    for (int n = 0; n < count; n++) {
        packed->rows[OWN_FEATURES + n] = OWN_FEATURES + CANDIDATE_SLOTS + slots[n];
        packed->rows[OWN_FEATURES + count + n] = OWN_FEATURES + 2 * CANDIDATE_SLOTS + slots[n];
    }
    float log_rtts[CANDIDATE_SLOTS];
    for (int n = 0; n < count; n++)
        log_rtts[n] = reading->candidates[slots[n]].log_rtt;
    for (int own = 0; own < count; own++) {
        float *values = packed->values[own];
        memcpy(values, &reading->candidates[slots[own]].features, OWN_FEATURES * sizeof(float));
        for (int n = 0; n < count; n++) {
            values[OWN_FEATURES + n] = side_of(log_rtts[n] - log_rtts[own]);
            values[OWN_FEATURES + count + n] = nearness_of(log_rtts[n] - log_rtts[own]);
        }
    }
    for (int own = count; own % BLOCK_CANDIDATES; own++)
        memset(packed->values[own], 0, sizeof(packed->values[own]));
}

/* Fills in a component for each slot. Their weights are logarithms as yet. */
static void run_network(const struct weights *weights, const struct reading *reading,
                        const struct layer_inputs *inputs, struct component *components)
{
    float results[CANDIDATE_SLOTS][NETWORK_OUTPUTS];
    run_layers(weights, inputs, results);
    for (int n = 0; n < inputs->candidates; n++) {
        const float *outputs = results[n];
        float shift = LARGEST_SHIFT_PERMILLE / 1e3f * outputs[SHIFT] / (1 + fabsf(outputs[SHIFT]));
        components[n] = (struct component){
            .weight = outputs[WEIGHT],
            .centre = reading->candidates[inputs->slots[n]].log_rtt + shift,
            .spread = LEAST_SPREAD_PERMILLE / 1e3f + expf(MIN(outputs[SPREAD], 2)),
            .slot = inputs->slots[n],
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
static void add_chances(const struct mixture *mixture, const struct reading *reading,
                        struct judgement *judgement)
{
    enum recipe recipe = kind_of_slot(judgement->slot, reading->is_quic).recipe;
    bool follows = recipe >= RECIPE_LEAST_PLUS_CHANGE && recipe <= RECIPE_LEAST_PLUS_QUEUE;
    float rtt = judgement->rtt, low = rtt / 1.2f - follows * reading->clues.above,
          high = rtt / 0.8f + follows * reading->clues.below;
    judgement->within_10 = chance_between(mixture, rtt / 1.1f, rtt / 0.9f);
    judgement->within_20 = chance_between(mixture, low, high);
    judgement->within_50 = chance_between(mixture, MIN(rtt / 1.5f, low), MAX(rtt * 1.5f, high));
}

/* The centre with the most weight near it. */
static float densest_centre(const struct mixture *mixture)
{
    const struct component *first = mixture->components, *end = first + mixture->count;
    float centres[NETWORKS * CANDIDATE_SLOTS], heights[NETWORKS * CANDIDATE_SLOTS],
        squared_widths[NETWORKS * CANDIDATE_SLOTS];
    for (int n = 0; n < mixture->count; n++) {
        float width = 0.1f + first[n].spread;
        centres[n] = first[n].centre;
        heights[n] = first[n].weight * width;
        squared_widths[n] = width * width;
    }
    float best = 0, best_density = -1;
    for (const struct component *own = first; own < end; own++) {
        float density = 0;
#pragma omp simd reduction(+ : density)
        for (int n = 0; n < mixture->count; n++) {
            float distance = centres[n] - own->centre;
            density += heights[n] / (squared_widths[n] + distance * distance);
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
        return (struct judgement){0};
    struct layer_inputs inputs;
    pack_inputs(reading, slots, count, &inputs);
    struct mixture mixture;
    mixture.count = 0;
    for (int n = 0; n < NETWORKS; n++) {
        struct component components[CANDIDATE_SLOTS];
        run_network(&weights[n], reading, &inputs, components);
        mix_in(&mixture, components, count);
    }
    struct judgement judgement = likeliest(&mixture);
    add_chances(&mixture, reading, &judgement);
    return judgement;
}
