/* What one source's anchors have said lately, and the RTTs that follow from that now. */
#pragma once
#include "delay.h"
#include "interface.h"

enum { PENDING_ANCHORS = 15, REMEMBERED_READINGS = 12 };

/* An anchor's first packet, and the timestamp of its second: any later moment is as much further
 * from this one, by delay_change(), as the RTT is then.
 */
typedef struct moment origin;

/* The anchors of one reading. */
struct anchor_summary {
    origin least_origin, typical_origin;
    double time;
    float least, typical, count;
    float quality[2];
    float window; /* the bytes that the flow then moved in an RTT */
    bool has_origins;
};

struct history {
    struct {
        origin origin;
        float rtt;
        bool has_origin;
    } pending[PENDING_ANCHORS]; /* the first, if there were more */
    uint32_t pending_count, count;
    float quality_sums[2];
    double pending_time;
    struct anchor_summary summaries[REMEMBERED_READINGS];
};

/* What turns anchors into candidates. */
struct present {
    double time;
    float bytes_per_second;
    const struct delay_reading *delay;
    const struct host_clock *clock; /* of the host that sends the data */
};

/* An RTT that the history suggests, and what it rests on. `rtt` is 0 if there is none. */
struct suggestion {
    float rtt;
    float anchor_rtt;          /* before any change was added */
    float newest_age, own_age; /* of the newest anchor, and of the one that it was made from */
    float anchors, readings;
    float spread; /* between the readings' values, as a share of the RTT */
    float quality[2];
};

/* `end` is its second packet. */
void note_anchor(struct history *history, struct anchor anchor, struct moment end,
                 bool has_timestamps);

/* Sums up the pending anchors. */
void close_anchors(struct history *history, const struct present *present);

/* For when the clock has jumped, or the data has begun to flow the other way. */
void forget_origins(struct history *history);

struct suggestion suggest(const struct history *history, enum recipe recipe,
                          const struct present *present);
