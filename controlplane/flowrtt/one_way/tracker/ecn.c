#include "ecn.h"

#define LONGEST_ANSWER 2.0

struct anchor time_ecn(struct ecn_watch *watch, const struct step *step)
{
    uint8_t flags = step->arrival->header.flags;
    bool has_cwr = flags & ARRIVAL_CWR;
    watch->is_accurate |=
        flags & ARRIVAL_AE || (has_cwr && (watch->had_cwr || !step->arrival->length));
    watch->had_cwr = has_cwr;
    if (watch->is_accurate)
        return NO_ANCHOR;

    struct anchor anchor = {.rtt = watch->awaiting_next, .is_untimed = true};
    watch->awaiting_next = 0;
    bool is_marked = flags & (step->is_acking ? ARRIVAL_ECE : ARRIVAL_CE);
    if (watch->is_marked && (step->is_acking ? !is_marked : has_cwr)) {
        watch->is_marked = false;
        if (step->time - watch->marked < LONGEST_ANSWER)
            watch->awaiting_next = step->time - watch->marked;
    }
    if (is_marked && !watch->is_marked) {
        watch->is_marked = true;
        watch->marked = step->time;
    }
    return anchor;
}
