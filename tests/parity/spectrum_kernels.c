/* Prints each kernel's name, and its periodogram of the times and values on standard input: first
 * all at once, and then by sliding a window over them.
 */
#include <stdio.h>

#include "one_way/published/spectrum/spectrum.h"

enum { SAMPLES = 1000, WINDOW = 255, FREQUENCIES = 512 };

int main(void)
{
    static double times[SAMPLES], values[SAMPLES], at_once[FREQUENCIES], sliding[FREQUENCIES];
    for (int n = 0; n < SAMPLES; n++)
        if (scanf("%lf %lf", &times[n], &values[n]) != 2)
            return 1;
    for (int kernel = 0; lomb_kernel_name(kernel); kernel++) {
        int first = SAMPLES - WINDOW;
        lomb_periodogram(times + first, values + first, WINDOW, 1, 0.5, FREQUENCIES, kernel,
                         at_once);
        struct lomb *lomb = lomb_new(WINDOW, FREQUENCIES, kernel);
        lomb_set_grid(lomb, 1, 0.5);
        for (int n = 0; n < SAMPLES; n += 5)
            lomb_push(lomb, times + n, values + n, 5);
        lomb_power(lomb, sliding);
        lomb_free(lomb);
        for (int n = 0; n < FREQUENCIES; n++)
            printf("%s %.17g %.17g\n", lomb_kernel_name(kernel), at_once[n], sliding[n]);
    }
    return 0;
}
