/* Loss and queueing by subnet of receivers. A fixed table keeps the busier subnets. */
#pragma once
#include "core/common.h"
#include "losses.h"

struct subnet {
    uint64_t address[2];
    double score;                          /* its packets, halved at the end of each period */
    struct losses since_start, periods[2]; /* the open period first */
    bool is_used, is_listed;
};

struct subnets {
    struct subnet all, *table, **ranking;
    uint32_t size, most_listed;
    uint64_t ipv4_mask[2], ipv6_mask[2];
};

bool subnets_init(struct subnets *subnets, uint32_t most_listed, int ipv4_bits, int ipv6_bits);
void subnets_free(struct subnets *subnets);

/* `change` is how much the flow's cumulative figures have changed since its last row. `recent` has
 * the same counts, but with the queueing delays measured since that row.
 */
void subnets_add(struct subnets *subnets, const uint8_t address[16], const struct losses *change,
                 const struct losses *recent);
void subnets_end_period(struct subnets *subnets);
size_t subnets_list(struct subnets *subnets, struct subnet_row *rows);
