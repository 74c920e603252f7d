/* Evidence in the times and sizes of QUIC's datagrams, which is all that they show. */
#pragma once
#include "answers.h"
#include "interface.h"
#include "remainders.h"

struct quic_side {
    double time;
    float bytes, large_bytes, small_datagrams; /* lately */
    float mean_gap;
};

/* An ACK is longer from a loss until the sender has acknowledged it. */
struct range_watch {
    double start;
    uint32_t usual, highest, previous, lengthened;
};

struct quic_watch {
    struct quic_side side[2];
    struct remainder_watch remainders;
    struct answer_watch answers;
    struct range_watch ranges;
    double segment_time;
    uint32_t seq, ack, full_size, last_length, full_in_a_row;
    uint8_t followed; /* the side that sends the most */
    bool has_changed_side;
};

/* What a datagram has timed. */
struct quic_anchors {
    struct anchor loss, cut, head, tail;
};

struct quic_anchors watch_datagram(struct quic_watch *watch, const struct arrival_event *datagram,
                                   const struct flow_hints *hints, double time);

/* After that, describes it as a TCP segment, so that TCP's detectors can take it. False if it is of
 * the side that they do not follow.
 */
bool as_segment(struct quic_watch *watch, const struct arrival_event *datagram, double time,
                struct arrival_event *segment);

/* What the datagrams since the last reading add up to. */
struct quic_reading {
    struct anchor remainders, tail;
};

struct quic_reading read_quic(struct quic_watch *watch, const struct flow_hints *hints,
                              double time);
