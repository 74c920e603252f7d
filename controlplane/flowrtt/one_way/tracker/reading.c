/* Puts a reading together from its parts. */
#include "candidates.h"
#include "clues.h"
#include "describe.h"
#include "processors.h"

enum { SHORTEST_READING_US = 750000 };

int tracker_read(struct tracker *tracker, uint64_t now_us, struct reading *reading)
{
    now_us = MAX(now_us, tracker->latest_us);
    if (!tracker->activity.counts.packets || now_us < tracker->read_us + SHORTEST_READING_US)
        return false;
    prefetch(tracker, offsetof(struct tracker, rhythm));
    prefetch(&tracker->lasting_profile, sizeof(tracker->lasting_profile));
    struct scene scene;
    set_scene(tracker, now_us, &scene);
    tracker->read_us = now_us;
    reading->is_quic = tracker->is_quic;
    reading->clues = find_clues(&scene);
    describe_flow_features(&scene, reading);
    list_candidates(&scene, reading);
    note_ack_clocking(tracker, &scene);
    remember_scene(tracker, &scene);
    return true;
}
