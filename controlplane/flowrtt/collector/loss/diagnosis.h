/* Passing a connection's packets to ANTMA, and the row that says where its loss and queueing are.
 */
#pragma once
#include "collector/state.h"

void diagnose_packet(struct collector *collector, struct connection_state *state,
                     const struct packet_event *event);
/* Returns the new row, or NULL if the flow's loss is not analysed. */
const struct diagnosis_row *add_diagnosis_row(struct collector *collector,
                                              const struct connection_state *state,
                                              const struct connection *connection, int side,
                                              bool has_ended);
void free_diagnosis(struct diagnosis *diagnosis);
