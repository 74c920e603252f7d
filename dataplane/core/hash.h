/* Keyed hashing. Without the random key, nobody can aim traffic at one bucket or cell. */
#pragma once
#include "segment.h"

INLINE uint64_t mix(uint64_t x)
{
    x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
    x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
    return x ^ x >> 32;
}

/* One term of NH, the universal hash of UMAC (RFC 4418). */
INLINE uint64_t keyed_product(uint32_t a, uint32_t b, int pair)
{
    uint32_t x = a + SETTINGS.hash_key[2 * pair], y = b + SETTINGS.hash_key[2 * pair + 1];
    return (uint64_t)x * y;
}

INLINE bool source_sorts_last(const struct connection_key *key)
{
    if (key->port[0] != key->port[1])
        return key->port[0] > key->port[1];
    for (int word = 0; word < 4; word++)
        if (key->address[0][word] != key->address[1][word])
            return key->address[0][word] > key->address[1][word];
    return false;
}

/* Sorts the endpoints, so that both directions have one key, and hashes it. */
INLINE void identify(struct segment *segment)
{
    struct connection_key *key = &segment->key;
    if (source_sorts_last(key)) {
        for (int word = 0; word < 4; word++) {
            uint32_t source = key->address[0][word];
            key->address[0][word] = key->address[1][word];
            key->address[1][word] = source;
        }
        uint16_t source_port = key->port[0];
        key->port[0] = key->port[1];
        key->port[1] = source_port;
        segment->side = 1;
    }
    uint64_t sum = keyed_product(key->port[0], key->port[1], 4);
    for (int word = 0; word < 4; word++)
        sum += keyed_product(key->address[0][word], key->address[1][word], word);
    segment->hash = mix(sum);
}

/* Hashes one sequence number of one direction of a connection, as a key for the Bloom filters. */
INLINE uint64_t sequence_hash(const struct segment *segment, uint32_t side, uint32_t seq,
                              uint32_t salt)
{
    return mix(segment->hash + keyed_product(seq, salt * 2 + side, 5));
}

/* The index of a hash's nth cell in a Bloom filter, by double hashing (Kirsch and Mitzenmacher).
 * The stride is odd and `cells` is a power of two, so a hash's cells are all distinct.
 */
INLINE uint32_t filter_index(uint64_t hash, uint32_t n, uint32_t cells)
{
    return ((uint32_t)hash + n * ((uint32_t)(hash >> 22) | 1)) & (cells - 1);
}
