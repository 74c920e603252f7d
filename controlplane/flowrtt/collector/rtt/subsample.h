/* Quantiles in bounded memory: when the subsample is full, every second value goes. */
#pragma once
#include "collector/state.h"

void subsample_add(struct subsample *subsample, float ms, uint32_t limit);
float subsample_quantile(struct subsample *subsample, float quantile); /* no adding after this */
void subsample_free(struct subsample *subsample);
