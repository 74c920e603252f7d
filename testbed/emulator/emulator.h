/* A link emulator between TAP devices, for kernels without netem. flowrtt_lab/emulator.py drives
 * it. Times are nanoseconds since it started.
 */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { MAX_LINKS = 72, MAX_FRAME = 9216, PORTS = 65536 };

/* Data goes forward. Only that direction has a rate and a queue. */
enum direction { FORWARD, BACK };

/* In place of a descriptor: the link takes its frames from the link before, or hands them on. */
enum { NO_DEVICE = -1 };

struct steps {
    size_t count;
    struct step {
        double at_ns, value;
        double area; /* the integral of the earlier steps */
    } step[];
};

/* What names a flow on a link. Of an address, the last byte does. */
enum naming { BY_RECEIVERS_PORT, BY_SOURCE_ADDRESS, BY_DESTINATION_ADDRESS, ALL_AS_ONE };

enum logging { LOG_DATA, LOG_ALL, LOG_NOTHING };

/* The frames of a flow share a route, and keep their order. */
struct flow {
    struct steps *extra_rtt_ns; /* or NULL */
    int64_t last_due_ns[2];
    struct frame *last_ack; /* the newest plain ACK that is still on the link, or NULL */
    int64_t last_ack_slot_ns;
    bool bypasses_router; /* its ACKs go from this link straight to the one before */
};

struct link {
    int fd[2]; /* by the direction of the frames read from it */
    double rtt_ns, jitter_ns, bits_per_ns, queue_ns;
    double loss, loss_burst, ack_loss, reorder, reorder_ns, mark_ns;
    double slot_ns, pause_ns, pause_every_ns, irregular, swing, swing_every_ns,
        fade; /* see radio.c */
    double thins_acks;
    double forward_only, naming, logging;
    struct steps *speeds; /* a replayed rate as multiples of bits_per_ns, or NULL */
    double period_ns;     /* after which the speeds repeat */
    uint64_t radio_seed;
    int64_t stalled_from_ns, stalled_until_ns; /* the last pause that held up the queue */
    /* Each kind of chance has a generator of its own, so that the seed alone decides which of a
     * link's packets are lost, however the other direction and the other links interleave.
     */
    unsigned short loss_dice[3], ack_loss_dice[3];
    int64_t busy_until_ns;
    bool in_burst;
    struct flow flows[PORTS];
};

struct frame {
    int64_t due_ns;
    uint64_t order;
    uint32_t seq;
    uint16_t length, port, payload;
    uint8_t link, direction;
    uint8_t source, destination; /* the last byte of each address */
    bool marked, is_plain_ack, is_thinned;
    uint8_t data[];
};

enum fate { DELIVERED, MARKED, QUEUE_FULL, LOST };

/* The log has one for each packet that enters a link, as far as the link's `logging` says. */
struct log_entry {
    int64_t time_ns, queue_ns, due_ns;
    uint32_t seq;
    uint16_t port, payload, length;
    uint8_t link, fate;
    uint32_t padding;
};

/* link.c. Sets due_ns, or returns false for a frame that is dropped. */
bool enter_link(struct link *link, struct frame *frame, int64_t now_ns, FILE *log);

/* False if the frame has been thinned out meanwhile. */
bool leave_link(struct link *link, const struct frame *frame);

/* radio.c. The first two give the soonest time from `time_ns` on at which a frame can go. */
int64_t after_pause(const struct link *link, int64_t time_ns);
int64_t next_slot(const struct link *link, enum direction direction, int64_t time_ns);
double bits_per_ns_at(const struct link *link, int64_t time_ns);

/* steps.c. Steps are added in the order of their times. Before the first, the value is 0. */
void add_step(struct steps **list, double at_ns, double value);
double value_at(const struct steps *list, int64_t time_ns);
void restart_steps(int64_t time_ns);

/* A link's work is how long it would have taken, at bits_per_ns, to send all that it could have
 * sent by then. At a constant rate, work and time are the same. Each function inverts the other.
 */
double work_by(const struct link *link, int64_t time_ns);
int64_t time_of_work(const struct link *link, double work_ns);

/* frames.c */
void classify(struct frame *frame);
bool mark(struct frame *frame); /* false if it is not ECN-capable */
void start_capture(FILE *file);
void capture(FILE *file, const struct frame *frame);

/* schedule.c: the frames in flight, soonest first. */
void schedule(struct frame *frame);
struct frame *soonest(void);
void unschedule_soonest(void);

/* config.c */
struct config {
    struct link *links[MAX_LINKS];
    int link_count;
    FILE *log, *capture;
};
void read_config(FILE *input, struct config *config);
void *checked(void *allocation);
