/* The ledger's entry points. A diagnosis row counts from the start of its flow, so the ledger keeps
 * each live flow's last row, and adds only the difference.
 */
#include <stdlib.h>

#include "accounts.h"
#include "minute.h"
#include "subnets.h"

struct ledger {
    struct accounts accounts;
    struct subnets subnets;
    struct minute *minute;       /* NULL unless a history is kept */
    struct diagnosis_row **live; /* by the low half of the flow's id */
    uint32_t flows;
    /* While this is false, ledger_free skips `live`, so that its pages are never touched. */
    bool has_diagnoses;
};

struct ledger *ledger_new(uint32_t flows, uint32_t most_subnets, int ipv4_bits, int ipv6_bits)
{
    struct ledger *ledger = calloc(1, sizeof(*ledger));
    if (!ledger)
        return NULL;
    ledger->live = calloc(flows, sizeof(*ledger->live));
    ledger->flows = ledger->live ? flows : 0;
    if (ledger->live && subnets_init(&ledger->subnets, most_subnets, ipv4_bits, ipv6_bits))
        return ledger;
    ledger_free(ledger);
    return NULL;
}

void ledger_free(struct ledger *ledger)
{
    for (uint32_t flow = 0; ledger->has_diagnoses && flow < ledger->flows; flow++)
        free(ledger->live[flow]);
    free(ledger->live);
    accounts_free(&ledger->accounts);
    subnets_free(&ledger->subnets);
    if (ledger->minute)
        minute_clear(ledger->minute);
    free(ledger->minute);
    free(ledger);
}

int ledger_add_flows(struct ledger *ledger, const struct flow_row *rows, size_t count)
{
    for (size_t n = 0; n < count; n++)
        if (!account_for_flow(&ledger->accounts, &rows[n]) ||
            (ledger->minute && !minute_add_flow(ledger->minute, &rows[n])))
            return false;
    return true;
}

static bool add_diagnosis(struct ledger *ledger, const struct diagnosis_row *row)
{
    struct diagnosis_row **kept = &ledger->live[(uint32_t)row->name.id];
    struct losses change = losses_of(row);
    if (*kept && (*kept)->name.id == row->name.id) {
        struct losses earlier = losses_of(*kept);
        add_losses(&change, &earlier, -1);
    }
    struct losses recent = change;
    recent.queue_ms[0] = weighed(row->recent_near_queue_ms, change.packets);
    recent.queue_ms[1] = weighed(row->recent_far_queue_ms, change.packets);
    recent.least_rtt_ms = weighed(row->min_rtt_ms, change.packets);
    if (!(row->sides & LEFT_OUT_OF_TOTALS))
        subnets_add(&ledger->subnets, row->name.dst, &change, &recent);
    if (row->has_ended) {
        free(*kept);
        *kept = NULL;
    } else if (*kept || (*kept = malloc(sizeof(*row)))) {
        **kept = *row;
    } else {
        return false;
    }
    bool has_news = change.packets || change.lost[0] || change.lost[1];
    if (!has_news)
        return true;
    return account_for_losses(&ledger->accounts, row, &recent) &&
           (!ledger->minute || minute_add_losses(ledger->minute, row, &recent));
}

int ledger_add_diagnoses(struct ledger *ledger, const struct diagnosis_row *rows, size_t count)
{
    ledger->has_diagnoses |= count > 0;
    for (size_t n = 0; n < count; n++)
        if (!add_diagnosis(ledger, &rows[n]))
            return false;
    return true;
}

int ledger_end_interval(struct ledger *ledger)
{
    return accounts_end_interval(&ledger->accounts) &&
           (!ledger->minute || minute_end_second(ledger->minute));
}

int ledger_keep_minutes(struct ledger *ledger)
{
    return ledger->minute || (ledger->minute = calloc(1, sizeof(*ledger->minute)));
}

uint64_t ledger_end_minute(struct ledger *ledger)
{
    minute_clear(ledger->minute);
    return ledger->minute->rows_left_out;
}

size_t ledger_list_minute(const struct ledger *ledger, struct history_row *rows, size_t room)
{
    return minute_list(ledger->minute, rows, room);
}

void ledger_end_period(struct ledger *ledger)
{
    accounts_end_period(&ledger->accounts);
    subnets_end_period(&ledger->subnets);
}

size_t keep_final_diagnoses(struct diagnosis_row *rows, size_t count)
{
    size_t kept = 0;
    for (size_t n = 0; n < count; n++)
        if (rows[n].has_ended)
            rows[kept++] = rows[n];
    return kept;
}

size_t ledger_list_live(const struct ledger *ledger, struct diagnosis_row *rows, size_t room)
{
    size_t count = 0;
    for (uint32_t flow = 0; flow < ledger->flows; flow++)
        if (ledger->live[flow] && count++ < room)
            rows[count - 1] = *ledger->live[flow];
    return count;
}

size_t ledger_list_groups(const struct ledger *ledger, int with_earlier_period, double seconds,
                          struct group_row *rows, size_t room)
{
    return accounts_list(&ledger->accounts, 1 + !!with_earlier_period, seconds, rows, room);
}

size_t ledger_list_subnets(struct ledger *ledger, struct subnet_row *rows)
{
    return subnets_list(&ledger->subnets, rows);
}

uint8_t side_faults_of(double packets, double lost_local, double lost_remote, float local_queue_ms,
                       float remote_queue_ms, float least_rtt_ms)
{
    return find_faults(packets, lost_local, local_queue_ms, least_rtt_ms) |
           find_faults(packets, lost_remote, remote_queue_ms, least_rtt_ms) << 2;
}
