#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "subnets.h"

enum { WAYS = 8, FEWEST_ENTRIES = 4096, ENTRIES_PER_LISTED = 8, IPV4_START_BIT = 96 };
/* A listed subnet's score is multiplied by this, so that two subnets of about the same size do not
 * keep trading places in the metrics.
 */
enum { LISTED_ADVANTAGE = 2 };

static void fill_mask(uint64_t mask[2], int bits)
{
    for (int half = 0; half < 2; half++, bits -= 64)
        mask[half] = htobe64(bits <= 0 ? 0 : ~0ull << (64 - MIN(bits, 64)));
}

bool subnets_init(struct subnets *subnets, uint32_t most_listed, int ipv4_bits, int ipv6_bits)
{
    subnets->most_listed = most_listed;
    subnets->size = MAX(FEWEST_ENTRIES, ENTRIES_PER_LISTED * most_listed);
    fill_mask(subnets->ipv4_mask, IPV4_START_BIT + ipv4_bits);
    fill_mask(subnets->ipv6_mask, ipv6_bits);
    subnets->table = calloc(subnets->size, sizeof(*subnets->table));
    subnets->ranking = calloc(subnets->size, sizeof(*subnets->ranking));
    return subnets->table && subnets->ranking;
}

void subnets_free(struct subnets *subnets)
{
    free(subnets->table);
    free(subnets->ranking);
}

static double standing(const struct subnet *subnet)
{
    return subnet->is_used ? subnet->score * (subnet->is_listed ? LISTED_ADVANTAGE : 1) : -1;
}

/* The table is set-associative. A new subnet replaces the least busy subnet in its set. */
static struct subnet *subnet_of(struct subnets *subnets, const uint8_t address[16])
{
    uint64_t key[2];
    memcpy(key, address, sizeof(key));
    bool is_ipv4 = !key[0] && be64toh(key[1]) >> 32 == 0xffff;
    for (int half = 0; half < 2; half++)
        key[half] &= (is_ipv4 ? subnets->ipv4_mask : subnets->ipv6_mask)[half];
    const uint64_t odd = 0x9e3779b97f4a7c15; /* 2^64 over the golden ratio */
    uint64_t hash = (be64toh(key[0]) * odd + be64toh(key[1])) * odd >> 32;
    struct subnet *ways = &subnets->table[(hash * (subnets->size / WAYS) >> 32) * WAYS],
                  *least = ways;
    for (struct subnet *way = ways; way < ways + WAYS; way++) {
        if (way->is_used && way->address[0] == key[0] && way->address[1] == key[1])
            return way;
        least = standing(way) < standing(least) ? way : least;
    }
    *least = (struct subnet){{key[0], key[1]}, .is_used = true};
    return least;
}

void subnets_add(struct subnets *subnets, const uint8_t address[16], const struct losses *change,
                 const struct losses *recent)
{
    struct subnet *both[] = {subnet_of(subnets, address), &subnets->all};
    for (int n = 0; n < 2; n++) {
        both[n]->score += recent->packets;
        add_losses(&both[n]->since_start, change, 1);
        add_losses(&both[n]->periods[0], recent, 1);
    }
}

static void end_period(struct subnet *subnet)
{
    subnet->score /= 2;
    subnet->periods[1] = subnet->periods[0];
    subnet->periods[0] = (struct losses){0};
}

void subnets_end_period(struct subnets *subnets)
{
    end_period(&subnets->all);
    for (uint32_t n = 0; n < subnets->size; n++)
        if (subnets->table[n].is_used)
            end_period(&subnets->table[n]);
}

static int busiest_first(const void *a, const void *b)
{
    const struct subnet *first = *(struct subnet *const *)a, *second = *(struct subnet *const *)b;
    double difference = standing(second) - standing(first);
    return difference ? (difference > 0) - (difference < 0)
                      : memcmp(first->address, second->address, sizeof(first->address));
}

static struct subnet_row describe(const struct subnet *subnet)
{
    struct losses recent = subnet->periods[0];
    add_losses(&recent, &subnet->periods[1], 1);
    struct subnet_row row = {.since_start = figures_of(&subnet->since_start),
                             .recent = figures_of(&recent)};
    memcpy(row.address, subnet->address, sizeof(row.address));
    return row;
}

size_t subnets_list(struct subnets *subnets, struct subnet_row *rows)
{
    size_t used = 0;
    for (uint32_t n = 0; n < subnets->size; n++)
        if (subnets->table[n].is_used)
            subnets->ranking[used++] = &subnets->table[n];
    qsort(subnets->ranking, used, sizeof(*subnets->ranking), busiest_first);
    struct subnet others = subnets->all;
    size_t listed = MIN(used, subnets->most_listed);
    for (size_t n = 0; n < used; n++) {
        struct subnet *subnet = subnets->ranking[n];
        if (!(subnet->is_listed = n < listed))
            continue;
        rows[n] = describe(subnet);
        add_losses(&others.since_start, &subnet->since_start, -1);
        add_losses(&others.periods[0], &subnet->periods[0], -1);
        add_losses(&others.periods[1], &subnet->periods[1], -1);
    }
    rows[listed] = describe(&others);
    return listed;
}
