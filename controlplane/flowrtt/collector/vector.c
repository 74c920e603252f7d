#include <stdlib.h>

#include "vector.h"

void *reserve(struct collector *collector, struct vector *vector, size_t count, size_t item_size)
{
    if (count > vector->capacity) {
        size_t capacity = MAX(count, MAX(64, 2 * vector->capacity));
        void *items = realloc(vector->items, capacity * item_size);
        if (!items) {
            collector->out_of_memory = true;
            return NULL;
        }
        vector->items = items;
        vector->capacity = capacity;
    }
    return vector->items;
}

void *append(struct collector *collector, struct vector *vector, size_t item_size)
{
    char *items = reserve(collector, vector, vector->count + 1, item_size);
    return items ? items + item_size * vector->count++ : NULL;
}
