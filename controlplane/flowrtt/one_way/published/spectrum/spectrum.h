/* The Lomb periodogram and its fundamental. The build hands this file to cffi. */
#pragma once
#include <stddef.h>
#include <stdint.h>

/* The kernels that this processor can run, best first; NULL past the last. */
const char *lomb_kernel_name(int index);

/* A sliding window of samples, and its running sums on a fixed grid of frequencies. */
struct lomb *lomb_new(uint32_t window, uint32_t frequencies, int kernel);
void lomb_free(struct lomb *lomb);

/* The grid is lowest_hz + n * step_hz. Changing it recomputes the sums. */
void lomb_set_grid(struct lomb *lomb, double lowest_hz, double step_hz);

/* Replaces the window with the last of these samples. */
void lomb_load(struct lomb *lomb, const double *times, const double *values, size_t count);

/* Adds samples, and drops the oldest: O(frequencies) each. */
void lomb_push(struct lomb *lomb, const double *times, const double *values, size_t count);

/* Equation (1) of Carra et al.: the centred periodogram over the samples' variance. */
void lomb_power(struct lomb *lomb, double *power);

/* The same for these samples alone. Returns 0 if there is no memory. */
int lomb_periodogram(const double *times, const double *values, size_t count, double lowest_hz,
                     double step_hz, uint32_t frequencies, int kernel, double *power);

/* Steps 1 to 4 of their section 5.2. Returns 0 if there is none. */
double find_fundamental(const double *power, uint32_t count, double lowest_hz, double step_hz,
                        double min_hz, double max_hz);
