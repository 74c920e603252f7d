/* Arrays that grow. When there is no memory, both note that in the collector and return NULL. */
#pragma once
#include "state.h"

void *reserve(struct collector *collector, struct vector *vector, size_t count, size_t item_size);
void *append(struct collector *collector, struct vector *vector, size_t item_size);
