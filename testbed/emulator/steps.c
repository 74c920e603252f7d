/* Values that change in steps: a route's delay, and a rate that is replayed. */
#include <math.h>
#include <stdlib.h>

#include "emulator.h"

/* The steps' times count from here. Earlier, a route is as at second 0 and a speed is 1. */
static int64_t origin_ns;

void restart_steps(int64_t time_ns)
{
    origin_ns = time_ns;
}

static double area_until(const struct step *step, double at_ns)
{
    return step->area + step->value * (at_ns - step->at_ns);
}

void add_step(struct steps **list, double at_ns, double value)
{
    size_t count = *list ? (*list)->count : 0;
    if (!(count & (count - 1))) /* The room doubles whenever the count is a power of two. */
        *list = checked(realloc(*list, sizeof(**list) + (2 * count + 1) * sizeof(struct step)));
    double area = count ? area_until(&(*list)->step[count - 1], at_ns) : 0;
    (*list)->step[count] = (struct step){at_ns, value, area};
    (*list)->count = count + 1;
}

/* The last step that has begun by then, or else the first. */
static const struct step *step_at(const struct steps *list, double at_ns)
{
    size_t low = 0, high = list->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(list->step[middle].at_ns <= at_ns ? &low : &high) = middle;
    }
    return &list->step[low];
}

/* The last step that begins with less than that area, or else the first. */
static const struct step *step_reaching(const struct steps *list, double area)
{
    size_t low = 0, high = list->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(list->step[middle].area < area ? &low : &high) = middle;
    }
    return &list->step[low];
}

double value_at(const struct steps *list, int64_t time_ns)
{
    if (!list)
        return 0;
    double at_ns = fmax(time_ns - origin_ns, 0);
    const struct step *step = step_at(list, at_ns);
    return step->at_ns <= at_ns ? step->value : 0;
}

static double work_per_period(const struct link *link)
{
    return area_until(&link->speeds->step[link->speeds->count - 1], link->period_ns);
}

double work_by(const struct link *link, int64_t time_ns)
{
    if (!link->speeds)
        return time_ns;
    if (time_ns < origin_ns)
        return time_ns - origin_ns;
    double periods = floor((time_ns - origin_ns) / link->period_ns);
    double at_ns = time_ns - origin_ns - periods * link->period_ns;
    return periods * work_per_period(link) + area_until(step_at(link->speeds, at_ns), at_ns);
}

int64_t time_of_work(const struct link *link, double work_ns)
{
    if (!link->speeds)
        return work_ns;
    if (work_ns <= 0)
        return origin_ns + llround(work_ns);
    /* Work that ends just as a period does belongs to that period, before any stall. */
    double periods = ceil(work_ns / work_per_period(link)) - 1;
    double area = work_ns - periods * work_per_period(link);
    const struct step *step = step_reaching(link->speeds, area);
    double within_ns = step->value ? (area - step->area) / step->value : 0;
    return origin_ns + llround(periods * link->period_ns + step->at_ns + within_ns);
}
