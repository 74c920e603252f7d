/* The part of a kernel that sums a whole window at once, several times faster than updates would.
 *
 * A block is the 2 * LANES frequencies around a centre. A sample's phase there is its phase at the
 * centre, times a vector of offsets that is the same for every block. The frequencies above and
 * below the centre are made of the same four real products.
 */

/* By Taylor's series for an eighth of the angle, doubled three times. */
TARGET static inline void JOIN(turn, NAME)(vector turns, vector *cos, vector *sin)
{
    vector whole = turns + 0x1.8p52 - 0x1.8p52; /* rounds to nearest */
    vector x = (turns - whole) * (M_PI / 4), square = x * x, c = 1 + (vector){0}, s = c;
#pragma GCC unroll 6
    for (int n = 12; n; n -= 2) {
        c = 1 - c * square * (1.0 / (n * (n - 1)));
        s = 1 - s * square * (1.0 / (n * (n + 1)));
    }
    s *= x;
#pragma GCC unroll 3
    for (int n = 0; n < 3; n++) {
        vector doubled_cos = c * c - s * s;
        s = 2 * c * s;
        c = doubled_cos;
    }
    *cos = c;
    *sin = s;
}

/* For LANES samples. Each pair of vectors is a cosine and a sine. */
struct JOIN(chunk, NAME) {
    vector offsets[LANES][4]; /* each sample's, then the same doubled */
    vector centre[2], step[2], value, is_sample, weights[4];
};

TARGET static void JOIN(start_chunk, NAME)(struct JOIN(chunk, NAME) * chunk,
                                           const struct samples *samples, size_t first,
                                           struct grid grid)
{
    vector times = {0}, offsets_hz = {0};
    chunk->value = chunk->is_sample = (vector){0};
    for (int lane = 0; lane < LANES; lane++) {
        offsets_hz[lane] = (lane + 0.5) * grid.step_hz;
        if (first + lane < samples->count) {
            times[lane] = samples->times[first + lane] - samples->times[0];
            chunk->value[lane] = samples->values[first + lane] - samples->mean;
            chunk->is_sample[lane] = 1;
        }
    }
    JOIN(turn, NAME)
    (times * (grid.lowest_hz + (LANES - 0.5) * grid.step_hz), &chunk->centre[0], &chunk->centre[1]);
    JOIN(turn, NAME)(times * (2 * LANES * grid.step_hz), &chunk->step[0], &chunk->step[1]);
    for (int lane = 0; lane < LANES; lane++) {
        vector *offsets = chunk->offsets[lane];
        JOIN(turn, NAME)(offsets_hz * times[lane], &offsets[0], &offsets[1]);
        offsets[2] = offsets[0] * offsets[0] - offsets[1] * offsets[1];
        offsets[3] = 2 * offsets[0] * offsets[1];
    }
}

/* Weighs the chunk's samples at this block's centre, and moves it on to the next. */
TARGET static inline void JOIN(weigh_chunk, NAME)(struct JOIN(chunk, NAME) * chunk)
{
    vector c = chunk->centre[0], s = chunk->centre[1];
    chunk->weights[0] = chunk->value * c;
    chunk->weights[1] = chunk->value * s;
    chunk->weights[2] = chunk->is_sample * (c * c - s * s);
    chunk->weights[3] = chunk->is_sample * 2 * c * s;
    chunk->centre[0] = c * chunk->step[0] - s * chunk->step[1];
    chunk->centre[1] = s * chunk->step[0] + c * chunk->step[1];
}

TARGET static inline void JOIN(add_chunk, NAME)(const struct JOIN(chunk, NAME) * chunk,
                                                vector products[8])
{
    /* Volatile, to broadcast from memory and not shuffle. */
    const volatile double *weight = (const double *)chunk->weights;
#pragma GCC unroll 8
    for (int lane = 0; lane < LANES; lane++) {
#pragma GCC unroll 4
        for (int n = 0; n < 4; n++) {
            double scalar = weight[n * LANES + lane];
            products[2 * n] += scalar * chunk->offsets[lane][n & 2];
            products[2 * n + 1] += scalar * chunk->offsets[lane][(n & 2) + 1];
        }
    }
}

/* Turns a block's eight products into its sums, in place. */
TARGET static inline void JOIN(finish_block, NAME)(vector *block, double count)
{
    vector p[8];
    memcpy(p, block, sizeof(p));
    for (double sign = -1; sign <= 1; sign += 2, block += SUMS) {
        vector half[SUMS] = {
            [SUM_H_COS] = p[0] - sign * p[3],
            [SUM_H_SIN] = p[2] + sign * p[1],
            [SUM_COS_COS] = (count + p[4] - sign * p[7]) / 2,
            [SUM_COS_SIN] = (p[6] + sign * p[5]) / 2,
        };
        for (int sum = 0; sum < SUMS; sum++) /* below the centre, the offsets run backward */
            for (int lane = 0; lane < LANES; lane++)
                block[sum][lane] = half[sum][sign < 0 ? LANES - 1 - lane : lane];
    }
}

/* It takes a few chunks at a time through all the blocks, so that they stay in the first cache. */
TARGET static void JOIN(sum_all, NAME)(const struct samples *samples, struct grid grid,
                                       double *sums)
{
    vector *first = (vector *)sums, *end = first + grid.frequencies / LANES * SUMS;
    for (size_t done = 0; done < samples->count; done += TILE * LANES) {
        struct JOIN(chunk, NAME) chunks[TILE] __attribute__((aligned(64)));
        for (int n = 0; n < TILE; n++)
            JOIN(start_chunk, NAME)(&chunks[n], samples, done + n * LANES, grid);
        for (vector *block = first; block < end; block += 2 * SUMS) {
            for (int n = 0; n < TILE; n++)
                JOIN(weigh_chunk, NAME)(&chunks[n]);
            vector products[8];
            for (int n = 0; n < 8; n++)
                products[n] = done ? block[n] : (vector){0};
            for (int n = 0; n < TILE; n++)
                JOIN(add_chunk, NAME)(&chunks[n], products);
            for (int n = 0; n < 8; n++)
                block[n] = products[n];
        }
    }
    for (vector *block = first; block < end; block += 2 * SUMS)
        JOIN(finish_block, NAME)(block, samples->count);
}
