/* Quantiles in bounded memory. When the subsample is full, every second value is discarded, and new
 * values are kept half as often.
 */
#pragma once
#include "collector/state.h"

void subsample_add(struct subsample *subsample, float ms, uint32_t limit);
/* This sorts the values, so no more may be added afterwards. */
float subsample_quantile(struct subsample *subsample, float quantile);
void subsample_free(struct subsample *subsample);
