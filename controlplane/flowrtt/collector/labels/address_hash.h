/* A hash for tables of hosts. Its high bits are the good ones. */
#pragma once
#include "core/common.h"

static inline uint64_t hash_of_address(const uint32_t address[4])
{
    uint64_t hash = 0;
    for (int word = 0; word < 4; word++)
        hash = ((hash ^ hash >> 29) + address[word]) * 0x9e3779b97f4a7c15;
    return hash;
}
