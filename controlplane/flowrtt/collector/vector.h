/* Arrays that grow. If memory runs out, these functions set the collector's `out_of_memory` and
 * return NULL.
 */
#pragma once
#include "state.h"

void *reserve(struct collector *collector, struct vector *vector, size_t count, size_t item_size);
void *append(struct collector *collector, struct vector *vector, size_t item_size);
