/* ANTMA (De Vleeschauwer et al.) for one flow, and the loss figures that build on it.
 *
 * stack.c keeps the data packets and what retransmissions and holes say. rules.c matches ACKs to
 * them, and loss.c counts. All assume that nothing is reordered between the observer and the
 * receiver.
 */
#pragma once
#include "core/segment.h"

struct loss {
    uint64_t near, far, far_min, far_max;
    uint64_t acks_missing_min, acks_missing_max;
    bool has_acks; /* without them there are no bounds */
};

/* Called for each match, with the time from the data packet to its ACK. */
typedef void (*match_sink)(void *context, uint64_t ack_us, uint32_t delay_us);

struct antma *antma_new(void);
void antma_free(struct antma *antma);
void antma_data(struct antma *antma, const struct packet_event *packet);
void antma_ack(struct antma *antma, const struct packet_event *packet, match_sink sink,
               void *context);

/* The receiver has reset the connection or closed its window. What it turns away is not lost.
 * Returns how many packets were still unacknowledged.
 */
uint64_t antma_refuse(struct antma *antma);
/* As `antma_refuse`, but data that gets no reset in answer may have been lost on the way. */
void antma_reset(struct antma *antma, const struct packet_event *reset);

/* The loss so far. Data that is not yet acknowledged counts toward the maximum. */
struct loss antma_loss(const struct antma *antma);
