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

static double work_between(const struct link *link, int64_t from_ns, int64_t until_ns)
{
    return until_ns > from_ns ? work_by(link, until_ns) - work_by(link, from_ns) : 0;
}

/* How much of the backlog is data. The rest is a pause, which takes no room in the buffer. */
static int64_t buffered_ns(const struct link *link, int64_t now_ns)
{
    int64_t from_ns = link->stalled_from_ns > now_ns ? link->stalled_from_ns : now_ns;
    return work_between(link, now_ns, link->busy_until_ns) -
           work_between(link, from_ns, link->stalled_until_ns);
}

static struct flow *flow_of(struct link *link, const struct frame *frame)
{
    const unsigned names[] = {[BY_RECEIVERS_PORT] = frame->port,
                              [BY_SOURCE_ADDRESS] = frame->source,
                              [BY_DESTINATION_ADDRESS] = frame->destination,
                              [ALL_AS_ONE] = 0};
    return &link->flows[names[(int)link->naming]];
}

/* Moves `time_ns` on to when the frame has been sent. */
static enum fate enqueue(struct link *link, struct frame *frame, int64_t *time_ns,
                         int64_t *queue_ns)
{
    *queue_ns = link->busy_until_ns > *time_ns ? link->busy_until_ns - *time_ns : 0;
    if (frame->payload && is_lost(link))
        return LOST;
    int64_t turn_ns = *time_ns + *queue_ns, start_ns = after_pause(link, turn_ns);
    if (link->bits_per_ns) {
        int64_t buffered = buffered_ns(link, *time_ns);
        if (buffered > link->queue_ns)
            return QUEUE_FULL;
        if (link->mark_ns && buffered > link->mark_ns && frame->payload)
            frame->marked = mark(frame);
        if (start_ns > turn_ns) {
            link->stalled_from_ns = turn_ns;
            link->stalled_until_ns = start_ns;
        }
        double work_ns = 8 * frame->length / bits_per_ns_at(link, start_ns);
        start_ns = time_of_work(link, work_by(link, start_ns) + work_ns);
        link->busy_until_ns = start_ns;
    }
    *time_ns = start_ns;
    return frame->marked ? MARKED : DELIVERED;
}

static double one_way_delay_ns(struct link *link, struct flow *flow, int64_t now_ns)
{
    double extra = value_at(flow->extra_rtt_ns, now_ns);
    double delay = (link->rtt_ns + extra + link->jitter_ns * (2 * drand48() - 1)) / 2;
    return delay > 0 ? delay : 0;
}

static void propagate(struct link *link, struct frame *frame, int64_t sent_ns)
{
    /* Jitter keeps a flow's order; only `reorder` breaks it. */
    struct flow *flow = flow_of(link, frame);
    int64_t *last_due_ns = &flow->last_due_ns[frame->direction];
    frame->due_ns = sent_ns + one_way_delay_ns(link, flow, sent_ns);
    if (frame->due_ns < *last_due_ns)
        frame->due_ns = *last_due_ns;
    *last_due_ns = frame->due_ns;
    if (frame->direction == FORWARD && drand48() < link->reorder)
        frame->due_ns += link->reorder_ns;
}

/* Of the plain ACKs of a flow that wait for the same slot, only the newest is sent. */
static void thin_acks(struct flow *flow, struct frame *frame, int64_t slot_ns)
{
    if (frame->is_plain_ack && flow->last_ack && flow->last_ack_slot_ns == slot_ns)
        flow->last_ack->is_thinned = true;
    flow->last_ack = frame->is_plain_ack ? frame : NULL;
    flow->last_ack_slot_ns = slot_ns;
}

bool leave_link(struct link *link, const struct frame *frame)
{
    struct flow *flow = flow_of(link, frame);
    if (flow->last_ack == frame)
        flow->last_ack = NULL;
    return !frame->is_thinned;
}

bool enter_link(struct link *link, struct frame *frame, int64_t now_ns, FILE *log)
{
    if (frame->direction == BACK) {
        int64_t slot_ns = next_slot(link, BACK, after_pause(link, now_ns));
        propagate(link, frame, slot_ns);
        if (erand48(link->ack_loss_dice) < link->ack_loss)
            return false;
        if (link->thins_acks)
            thin_acks(flow_of(link, frame), frame, slot_ns);
        return true;
    }
    int64_t sent_ns = now_ns, queue_ns;
    enum fate fate = enqueue(link, frame, &sent_ns, &queue_ns);
    if (fate < QUEUE_FULL)
        propagate(link, frame, next_slot(link, FORWARD, sent_ns));
    struct log_entry entry = {now_ns,         queue_ns,      frame->due_ns, frame->seq, frame->port,
                              frame->payload, frame->length, frame->link,   fate,       0};
    if (log && (link->logging == LOG_ALL || (link->logging == LOG_DATA && frame->payload)))
        fwrite(&entry, sizeof(entry), 1, log);
    return fate < QUEUE_FULL;
}
