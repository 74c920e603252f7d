/* The one-way tracker, as Python calls it. The build hands this file to cffi.
 *
 * A tracker follows a flow's arrivals. About once a second it gives a reading: the RTTs that each
 * kind of evidence suggests, which are the candidates, with features that say how good each looks.
 * A small network then weighs them. Times are in seconds, unless a name says otherwise.
 */
#pragma once
#include <stddef.h>

#include "collector/collector.h"

/* The kinds of evidence. Each has a history of anchors (see history.h), except for the last. */
enum source {
    SOURCE_OPENING,   /* the handshake, or a shorter round trip that the data plane timed */
    SOURCE_ECHOES,    /* from a packet to the first one that echoes the peer's answer to it */
    SOURCE_FLIGHTS,   /* from a flight after a pause to the data that its ACKs release */
    SOURCE_REQUESTS,  /* from a request to the ACK of its response */
    SOURCE_LOSSES,    /* from a loss to its repair */
    SOURCE_ECN,       /* from a congestion mark to the sender's reaction */
    SOURCE_DRAINS,    /* a pause in which the sender waited for its whole flight */
    SOURCE_PROBE_RTT, /* BBR's phase with only a few packets in flight */
    SOURCE_TURNS,  /* from any data to the first sign, after a silence, that the peer has had it */
    SOURCE_RHYTHM, /* the period with which the arrivals repeat */
    /* Only QUIC has these four. */
    SOURCE_REMAINDERS, /* the short datagram that fills up a window comes again each RTT */
    SOURCE_CUTS,       /* the silence while a sender cuts its window */
    SOURCE_HEADS,      /* from a burst's first datagram to the first answer */
    SOURCE_TAILS,      /* from a burst's last datagram to the last answer */
    SOURCE_LEGS,       /* the two legs, if the other direction is seen too */
    SOURCES,
};

/* How a candidate is made from its source's anchors. */
enum recipe {
    RECIPE_LATEST,
    RECIPE_LEAST,
    RECIPE_TYPICAL,
    RECIPE_LEAST_PLUS_CHANGE, /* the change in delay since then, by the timestamps */
    RECIPE_TYPICAL_PLUS_CHANGE,
    RECIPE_LEAST_PLUS_QUEUE, /* how far the delay is above its least of the last seconds */
    RECIPE_SAME_WINDOW,      /* the time that the flight of the latest anchor takes now */
    RECIPE_DIRECT,           /* from this reading alone */
};

enum { CANDIDATE_SLOTS = 51, OWN_FEATURES = 29, FLOW_FEATURES = 30 };

/* For a given protocol, a slot always holds the same kind of candidate. */
struct slot_kind {
    uint8_t source, recipe;
};

struct slot_kind kind_of_slot(int slot, int is_quic);

/* describe.c scales each feature to lie roughly between -1 and 1. */
struct candidate_features {
    float rtt;
    float newest_age;     /* of the source's newest anchor */
    float own_age;        /* of the anchor that the candidate was made from */
    float possible_drift; /* how far an unfitted clock can have drifted since that anchor */
    float anchors;        /* in that anchor's reading */
    float readings;       /* that had anchors of this source */
    float spread;         /* between those readings */
    float first_quality;  /* each detector has its own meanings for these two */
    float second_quality;
    float added_change; /* the candidate against the anchor that it was made from */
    float correlation;  /* of the arrivals with themselves, one RTT later */
    float novelty;      /* the part of that correlation which no shorter period explains */
    float correlation_at_double;
    float correlation_at_half;
    float lasting_correlation; /* these three are moving averages over the readings */
    float lasting_novelty;
    float lasting_correlation_at_double;
    float depth;           /* how much the rate swings at that time scale */
    float window_segments; /* the rate times this RTT */
    float longest_gap;     /* from here on, times are in units of this RTT */
    float time_since_loss;
    float time_since_idle;
    float tick; /* of the sender's timestamp clock */
    float delay_spread;
    float delay_above_least;
    float delay_above_floor;
    float mean_delay_above;
    float return_delay_change;
    float same_window; /* near 1 if this RTT implies the window that the flow had before */
};

struct flow_features {
    float is_acking;
    float follows_delay;
    float clock_trend;
    float lag_trend;
    float straight_trend; /* a trend that is a straight line is more likely a clock than a queue */
    float far_share;      /* of the RTT by the two legs, if both are known */
    float age;
    float segments;
    float segments_per_second;
    float segments_per_move; /* a move is an arrival that sends or acknowledges new data */
    float burst_segments;
    float busy_share;
    float short_move_share;
    float turn_share; /* of the moves, those that follow data in the other direction */
    float idle_share; /* of the pauses, those in which the sender had nothing to send */
    float idle_pauses;
    float new_echo_share;
    float gap_variation;
    float loss_share;
    float usual_loss_share;
    float mark_share;
    float time_since_loss;
    float rate_against_last;
    float rate_against_usual;
    float rate_against_peak;
    float ack_clocking; /* how surely its rhythm has been the ACK clock */
    float rhythm_strength;
    float lasting_rhythm_strength;
    float is_server;
    float trusts_anchor;
};

struct candidate {
    float log_rtt;
    float age; /* of its newest anchor */
    struct candidate_features features;
};

/* What decision.py goes by, apart from the networks. An unknown figure is 0. */
struct clues {
    uint8_t is_acking;      /* the flow acknowledges more than it sends */
    uint8_t follows_delay;  /* its timestamps show how the delay changes */
    uint8_t waits_for_data; /* its application limits it, so it builds no queue */
    float below, above;     /* how far the delay's 10th and 90th percentile lay from its median */
    float clocked_rtt;      /* its rhythm's period, if that is known to be the ACK clock */
    float opening_rtt;
    float answered_rtt; /* QUIC's, by bursts and their ACKs, if two measurements agree */
    float segments_per_second;
    float burst_period; /* if it sends in bursts, and is silent for most of each period */
    float longest_pause;
};

struct reading {
    uint64_t filled; /* a bit for each slot that has a candidate */
    uint8_t is_quic;
    struct clues clues;
    struct flow_features features;
    struct candidate candidates[CANDIDATE_SLOTS];
};

struct tracker *tracker_new(void);
void tracker_free(struct tracker *tracker);
void tracker_hint(struct tracker *tracker, const struct flow_hints *hints);
void tracker_add(struct tracker *tracker, const struct arrival_event *arrivals, size_t count);

/* Calls tracker_hint, then tracker_add. It has the form of an arrival_sink. */
void tracker_feed(void *tracker, const struct flow_hints *hints,
                  const struct arrival_event *arrivals, size_t count);

/* Sums up the arrivals since the last reading. Returns 0, and waits for more, if that was less than
 * about a second ago or there have been none.
 */
int tracker_read(struct tracker *tracker, uint64_t now_us, struct reading *reading);

/* The latest arrivals' times, thinned so that they span several RTTs. Returns how many. */
enum { KEPT_TIMES = 257 };
size_t tracker_recent_times(const struct tracker *tracker, double *times);

/* A candidate's inputs are its own features, one for each slot to say which slot is its own, and
 * two for each slot to say how far away that slot's candidate is.
 */
enum { NETWORK_INPUTS = 182, FIRST_LAYER = 64, SECOND_LAYER = 48, NETWORK_OUTPUTS = 3 };

/* In the logarithm of the RTT: how far the network may move a candidate, and how sure it may be. */
enum { LARGEST_SHIFT_PERMILLE = 500, LEAST_SPREAD_PERMILLE = 10 };

/* Networks that were trained alike agree on familiar traffic, and differ on the rest. Taken
 * together, they are unsure where they should be.
 */
enum { NETWORKS = 4 };

/* The weights of one network. flowrtt_lab/fit/network.py fits them. */
struct weights {
    float inputs[NETWORK_INPUTS][FIRST_LAYER];
    float flow[FLOW_FEATURES][FIRST_LAYER];
    float first_bias[FIRST_LAYER];
    float own[FIRST_LAYER][SECOND_LAYER];
    float pooled[FIRST_LAYER][SECOND_LAYER];
    float second_bias[SECOND_LAYER];
    float outputs[SECOND_LAYER][NETWORK_OUTPUTS];
    float output_bias[NETWORK_OUTPUTS];
};

/* What the networks believe. The chances are those that `rtt` is so close to the truth. */
struct judgement {
    float rtt;       /* the likeliest RTT, or 0 if there is no candidate */
    float within_10; /* percent */
    float within_20;
    float within_50; /* a factor of 1.5 */
    uint8_t slot;    /* of the candidate that counts most toward the RTT */
};

/* It uses only the slots that have a bit in `allowed`. */
struct judgement judge_reading(const struct weights weights[NETWORKS],
                               const struct reading *reading, uint64_t allowed);

/* For training: a row of NETWORK_INPUTS, a log RTT and a reading's number for each candidate of the
 * chosen readings. Returns the number of rows.
 */
size_t list_inputs(const struct reading *readings, const uint32_t *chosen, const uint64_t *allowed,
                   size_t count, float *inputs, float *log_rtts, uint32_t *owners);
