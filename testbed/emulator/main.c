/* Moves frames between the links' ends until standard input closes. */
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "emulator.h"

enum { READS_PER_TURN = 16, NS_PER_S = 1000000000 };

/* Above a User-Mode Linux guest's, which would stop the links for a second while it boots. */
enum { PRIORITY = 2 };

static struct config config;
static int64_t start_ns;

static int64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * NS_PER_S + now.tv_nsec - start_ns;
}

static void forward(struct frame *frame, int64_t time_ns)
{
    if (enter_link(config.links[frame->link], frame, time_ns, config.log))
        schedule(frame);
    else
        free(frame);
}

/* The capture is taken where the first link meets the router. */
static void receive(int link, enum direction direction)
{
    uint8_t data[MAX_FRAME];
    ssize_t length;
    int fd = config.links[link]->fd[direction];
    for (int n = 0; n < READS_PER_TURN && (length = read(fd, data, sizeof(data))) > 0; n++) {
        struct frame *frame = checked(malloc(sizeof(*frame) + length));
        *frame = (struct frame){.length = length, .link = link, .direction = direction};
        memcpy(frame->data, data, length);
        classify(frame);
        if (config.capture && link == 0 && direction == BACK)
            capture(config.capture, frame);
        forward(frame, now_ns());
    }
}

static void deliver(struct frame *frame)
{
    struct link *link = config.links[frame->link];
    if (!leave_link(link, frame)) {
        free(frame);
        return;
    }
    if (frame->direction == BACK && link->flows[frame->port].bypasses_router) {
        frame->link--;
        forward(frame, frame->due_ns);
        return;
    }
    if (link->fd[!frame->direction] == NO_DEVICE) {
        frame->link++;
        forward(frame, frame->due_ns);
        return;
    }
    if (config.capture && frame->link == 0 && frame->direction == FORWARD)
        capture(config.capture, frame);
    /* It fails while the interface is down, which is a loss like any other. */
    ssize_t ignored = write(link->fd[!frame->direction], frame->data, frame->length);
    (void)ignored;
    free(frame);
}

/* Returns how long until the next frame is due. */
static struct timespec deliver_due(void)
{
    struct frame *frame;
    for (int n = 0; (frame = soonest()); n++) {
        int64_t wait_ns = frame->due_ns - now_ns();
        if (wait_ns > 0)
            return (struct timespec){wait_ns / NS_PER_S, wait_ns % NS_PER_S};
        if (n == READS_PER_TURN)
            return (struct timespec){0};
        unschedule_soonest();
        deliver(frame);
    }
    return (struct timespec){.tv_sec = 1};
}

/* Each line of input gives the time from which all steps count. False once it has closed. */
static bool read_origin(void)
{
    char line[32] = {0};
    /* A byte at a time, so that poll still reports a second line. */
    for (size_t length = 0; length < sizeof(line) - 1 && !strchr(line, '\n'); length++) {
        if (read(STDIN_FILENO, &line[length], 1) != 1)
            return false;
    }
    restart_steps(atoll(line));
    return true;
}

int main(void)
{
    read_config(stdin, &config);
    /* Punctual wake-ups. Without the privilege the delays are only less exact. */
    prctl(PR_SET_TIMERSLACK, 1);
    sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = PRIORITY});

    int ends = 2 * config.link_count;
    struct pollfd polled[2 * MAX_LINKS + 1];
    for (int end = 0; end < ends; end++) {
        const struct link *link = config.links[end / 2];
        bool is_read = end % 2 == FORWARD || !link->forward_only;
        polled[end] = (struct pollfd){is_read ? link->fd[end % 2] : NO_DEVICE, POLLIN, 0};
        fcntl(polled[end].fd, F_SETFL, O_NONBLOCK);
    }
    polled[ends] = (struct pollfd){STDIN_FILENO, POLLIN, 0};
    start_ns = now_ns();
    printf("ready %lld\n", (long long)start_ns);
    fflush(stdout);

    for (bool is_open = true; is_open;) {
        struct timespec wait = deliver_due();
        if (ppoll(polled, ends + 1, &wait, NULL) <= 0)
            continue;
        if (polled[ends].revents)
            is_open = read_origin();
        for (int end = 0; end < ends; end++) {
            if (polled[end].revents & POLLIN)
                receive(end / 2, end % 2);
            else if (polled[end].revents) /* the device is gone */
                polled[end].fd = -1;
        }
    }
    if ((config.log && fclose(config.log)) || (config.capture && fclose(config.capture)))
        err(1, "cannot write the log or the capture");
}
