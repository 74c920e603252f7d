/* What a link does to a frame: loss, then a drop-tail queue, then delay. */
#include <stdlib.h>

#include "emulator.h"

/* Gilbert's model: bursts of mean length loss_burst, and a share `loss` of packets in all. */
static bool is_lost(struct link *link)
{
    double stay = 1 - 1 / link->loss_burst;
    double start = link->loss / link->loss_burst / (1 - link->loss);
    if (link->loss_burst <= 1)
        return erand48(link->loss_dice) < link->loss;
    return link->in_burst = erand48(link->loss_dice) < (link->in_burst ? stay : start);
}

static enum fate enqueue(struct link *link, const struct frame *frame, int64_t *time_ns,
                         int64_t *queue_ns)
{
    *queue_ns = link->busy_until_ns > *time_ns ? link->busy_until_ns - *time_ns : 0;
    if (frame->payload && is_lost(link))
        return LOST;
    if (link->bits_per_ns) {
        if (*queue_ns > link->queue_ns)
            return QUEUE_FULL;
        link->busy_until_ns = *time_ns + *queue_ns + 8 * frame->length / link->bits_per_ns;
        *time_ns = link->busy_until_ns;
    }
    return frame->marked ? MARKED : DELIVERED;
}

static double one_way_delay_ns(struct link *link, struct flow *flow, int64_t now_ns)
{
    while (flow->route && flow->route->next && flow->route->next->at_ns <= now_ns)
        flow->route = flow->route->next;
    double extra = flow->route && flow->route->at_ns <= now_ns ? flow->route->extra_rtt_ns : 0;
    double delay = (link->rtt_ns + extra + link->jitter_ns * (2 * drand48() - 1)) / 2;
    return delay > 0 ? delay : 0;
}

static void propagate(struct link *link, struct frame *frame, int64_t sent_ns)
{
    /* Jitter keeps a flow's order; only `reorder` breaks it. */
    struct flow *flow = &link->flows[frame->port];
    int64_t *last_due_ns = &flow->last_due_ns[frame->direction];
    frame->due_ns = sent_ns + one_way_delay_ns(link, flow, sent_ns);
    if (frame->due_ns < *last_due_ns)
        frame->due_ns = *last_due_ns;
    *last_due_ns = frame->due_ns;
    if (frame->direction == FORWARD && drand48() < link->reorder)
        frame->due_ns += link->reorder_ns;
}

bool enter_link(struct link *link, struct frame *frame, int64_t now_ns, FILE *log)
{
    if (frame->direction == BACK) {
        propagate(link, frame, now_ns);
        return erand48(link->ack_loss_dice) >= link->ack_loss;
    }
    int64_t sent_ns = now_ns, queue_ns;
    enum fate fate = enqueue(link, frame, &sent_ns, &queue_ns);
    if (fate < QUEUE_FULL)
        propagate(link, frame, sent_ns);
    struct log_entry entry = {now_ns,         queue_ns,      frame->due_ns, frame->seq, frame->port,
                              frame->payload, frame->length, frame->link,   fate,       0};
    if (log && frame->payload)
        fwrite(&entry, sizeof(entry), 1, log);
    return fate < QUEUE_FULL;
}
