/* The configuration: one line for each setting, ended by "start". */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "emulator.h"

void *checked(void *allocation)
{
    if (!allocation)
        err(1, "no memory, or no such file");
    return allocation;
}

static bool read_link(const char *line, struct config *config)
{
    if (strncmp(line, "link ", 5) || config->link_count == MAX_LINKS)
        return false;
    struct link *link = config->links[config->link_count++] = checked(calloc(1, sizeof(*link)));
    for (int word = 0; word < 3; word++) {
        link->loss_dice[word] = lrand48();
        link->ack_loss_dice[word] = lrand48();
    }
    link->radio_seed = lrand48();
    return sscanf(line, "link %d %d", &link->fd[FORWARD], &link->fd[BACK]) == 2;
}

/* A number of the last link, by the name of its field. */
static bool read_number(const char *line, struct config *config)
{
    char name[32];
    double value;
    if (!config->link_count || sscanf(line, "set %31s %lf", name, &value) != 2)
        return false;
    struct link *link = config->links[config->link_count - 1];
#define FIELD(field)                                                                               \
    {                                                                                              \
#field, &link->field                                                                       \
    }
    const struct {
        const char *name;
        double *value;
    } fields[] = {
        FIELD(rtt_ns),         FIELD(jitter_ns),  FIELD(bits_per_ns),  FIELD(queue_ns),
        FIELD(loss),           FIELD(loss_burst), FIELD(ack_loss),     FIELD(reorder),
        FIELD(reorder_ns),     FIELD(mark_ns),    FIELD(slot_ns),      FIELD(pause_ns),
        FIELD(pause_every_ns), FIELD(irregular),  FIELD(swing),        FIELD(swing_every_ns),
        FIELD(fade),           FIELD(thins_acks), FIELD(forward_only), FIELD(naming),
        FIELD(logging),        FIELD(period_ns)};
    for (size_t n = 0; n < sizeof(fields) / sizeof(*fields); n++) {
        if (!strcmp(name, fields[n].name)) {
            *fields[n].value = value;
            return true;
        }
    }
    return false;
}

/* A step of the last link's rate. */
static bool read_speed(const char *line, struct config *config)
{
    double at_ns, speed;
    if (!config->link_count || sscanf(line, "speed %lf %lf", &at_ns, &speed) != 2)
        return false;
    add_step(&config->links[config->link_count - 1]->speeds, at_ns, speed);
    return true;
}

/* Both are about the last link. */
static bool read_flow(const char *line, struct config *config)
{
    if (!config->link_count)
        return false;
    struct flow *flows = config->links[config->link_count - 1]->flows;
    unsigned short port;
    double at_ns, extra_ns;
    if (sscanf(line, "bypass %hu", &port) == 1)
        return flows[port].bypasses_router = config->link_count > 1;
    if (sscanf(line, "route %hu %lf %lf", &port, &at_ns, &extra_ns) != 3)
        return false;
    add_step(&flows[port].extra_rtt_ns, at_ns, extra_ns);
    return true;
}

void read_config(FILE *input, struct config *config)
{
    char line[512];
    int number;
    while (fgets(line, sizeof(line), input) && strcmp(line, "start\n")) {
        if (sscanf(line, "seed %d", &number) == 1)
            srand48(number);
        else if (sscanf(line, "log %d", &number) == 1)
            config->log = checked(fdopen(number, "wb"));
        else if (sscanf(line, "capture %d", &number) == 1)
            start_capture(config->capture = checked(fdopen(number, "wb")));
        else if (!read_link(line, config) && !read_speed(line, config) &&
                 !read_number(line, config) && !read_flow(line, config))
            errx(1, "bad setting: %s", line);
    }
}
