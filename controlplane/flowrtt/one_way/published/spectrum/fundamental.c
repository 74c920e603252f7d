/* From a periodogram to its fundamental frequency: Carra et al., section 5.2, steps 1 to 4. */
#include <math.h>

#include "spectrum.h"

enum { KEPT_PEAKS = 10, NEEDED_MULTIPLES = 2, HIGHEST_MULTIPLE = 31 };

/* The paper gives no tolerance. A multiple may be off by this share of the fundamental. */
#define TOLERANCE 0.15

struct peak {
    double hz, power;
};

static double smoothed(const double *power, uint32_t at)
{
    return (power[at - 1] + power[at] + power[at + 1]) / 3;
}

/* The strongest peaks of the smoothed periodogram, strongest first. */
static int strongest_peaks(const double *power, uint32_t count, double lowest_hz, double step_hz,
                           struct peak peaks[KEPT_PEAKS])
{
    int kept = 0;
    for (uint32_t at = 2; at + 2 < count; at++) {
        double here = smoothed(power, at);
        if (kept == KEPT_PEAKS && here <= peaks[kept - 1].power)
            continue;
        double left = smoothed(power, at - 1), right = smoothed(power, at + 1);
        if (here <= left || here <= right)
            continue;
        double vertex = (right - left) / (2 * (2 * here - left - right));
        int place = kept < KEPT_PEAKS ? kept++ : kept - 1;
        for (; place && peaks[place - 1].power < here; place--)
            peaks[place] = peaks[place - 1];
        peaks[place] = (struct peak){lowest_hz + (at + vertex) * step_hz, here};
    }
    return kept;
}

double find_fundamental(const double *power, uint32_t count, double lowest_hz, double step_hz,
                        double min_hz, double max_hz)
{
    struct peak peaks[KEPT_PEAKS];
    int kept = strongest_peaks(power, count, lowest_hz, step_hz, peaks);
    double lowest = 0;
    for (int n = 0; n < kept; n++) {
        double hz = peaks[n].hz;
        if (hz < min_hz || hz > max_hz || (lowest && hz > lowest))
            continue;
        unsigned multiples = 0;
        for (int other = 0; other < kept; other++) {
            double ratio = peaks[other].hz / hz;
            long multiple = lround(ratio);
            if (multiple > 1 && multiple <= HIGHEST_MULTIPLE && fabs(ratio - multiple) <= TOLERANCE)
                multiples |= 1u << multiple;
        }
        if (__builtin_popcount(multiples) >= NEEDED_MULTIPLES)
            lowest = hz;
    }
    return lowest;
}
