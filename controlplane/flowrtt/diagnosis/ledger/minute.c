#include <string.h>

#include "collector/labels/address_hash.h"
#include "minute.h"

/* The number of the row's local host, or 0 if the row counts for no host. */
static uint32_t host_of(struct minute *minute, const struct flow_name *name, uint8_t sides)
{
    if (!(sides & LOCAL_END) || sides & IS_TWIN)
        return 0;
    uint32_t address[4];
    memcpy(address, sides & SRC_IS_LOCAL ? name->src : name->dst, sizeof(address));
    /* The table is at most half full, so the search ends. */
    for (uint32_t place = hash_of_address(address) >> 32;; place++) {
        uint16_t *number = &minute->numbers[place % (2 * MOST_HISTORY_HOSTS)];
        if (!*number && minute->host_count == MOST_HISTORY_HOSTS) {
            minute->rows_left_out++;
            return 0;
        }
        if (!*number) {
            *number = ++minute->host_count;
            memcpy(minute->addresses[*number], address, sizeof(address));
        }
        if (!memcmp(minute->addresses[*number], address, sizeof(address)))
            return *number;
    }
}

/* Among the hosts' accounts, each host is a group of its own, and there are no totals. */
static uint8_t sides_for_host(uint8_t sides)
{
    return (sides & LOCAL_END) | LEFT_OUT_OF_TOTALS;
}

bool minute_add_flow(struct minute *minute, const struct flow_row *row)
{
    if (!row->data_bytes)
        return true;
    struct flow_row own = *row;
    own.groups = (struct groups){host_of(minute, &row->name, row->sides), 0};
    own.sides = sides_for_host(row->sides);
    return account_for_flow(&minute->groups, row) && account_for_flow(&minute->hosts, &own);
}

bool minute_add_losses(struct minute *minute, const struct diagnosis_row *row,
                       const struct losses *recent)
{
    struct diagnosis_row own = *row;
    own.groups = (struct groups){host_of(minute, &row->name, row->sides), 0};
    own.sides = sides_for_host(row->sides);
    return account_for_losses(&minute->groups, row, recent) &&
           account_for_losses(&minute->hosts, &own, recent);
}

bool minute_end_second(struct minute *minute)
{
    bool had_room = accounts_end_interval(&minute->groups);
    return accounts_end_interval(&minute->hosts) && had_room;
}

size_t minute_list(const struct minute *minute, struct history_row *rows, size_t room)
{
    size_t groups = accounts_list_history(&minute->groups, rows, room);
    if (groups >= room)
        return groups + accounts_list_history(&minute->hosts, NULL, 0);
    size_t count = groups + accounts_list_history(&minute->hosts, rows + groups, room - groups);
    for (struct history_row *row = rows + groups; row < rows + MIN(count, room); row++) {
        memcpy(row->host, minute->addresses[row->group], sizeof(row->host));
        row->is_host = true;
    }
    return count;
}

void minute_clear(struct minute *minute)
{
    accounts_free(&minute->groups);
    accounts_free(&minute->hosts);
    minute->groups = minute->hosts = (struct accounts){0};
    memset(minute->numbers, 0, sizeof(minute->numbers));
    minute->host_count = 0;
}
