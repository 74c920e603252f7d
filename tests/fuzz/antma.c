/* Data and ACKs with nearby numbers, four bytes each. The bounds must always be in order. */
#include <stdlib.h>

#include "diagnosis/antma/antma.h"

static void on_match(void *context, uint64_t ack_us, uint32_t delay_us)
{
    if (!delay_us || delay_us > ack_us)
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct antma *antma = antma_new();
    uint32_t numbers[2] = {0xfffff000, 0xfffff000};
    uint64_t now_us = 1, sent = 0;
    for (; size >= 4; data += 4, size -= 4) {
        bool is_ack = data[0] & 1;
        numbers[is_ack] += (uint32_t)(int8_t)data[1] << (data[0] & 2 ? 24 : 7);
        now_us += 100 * data[3];
        struct packet_event packet = {
            .header = {.time_us = now_us, .flags = data[0] >> 2 & 7},
            .seq = numbers[0],
            .ack = numbers[1],
            .length = 128 * (data[2] % 8 + !is_ack),
            .tsval = now_us / 1000 - data[2] / 64,
            .tsecr = now_us / 1000 - data[2] / 8,
            .window = data[0] >> 5,
            .packets = 1 + (data[2] == 255),
        };
        if (is_ack) {
            antma_ack(antma, &packet, on_match, NULL);
        } else {
            antma_data(antma, &packet);
            sent += packet.packets;
        }
    }
    struct loss loss = antma_loss(antma);
    if (loss.has_acks &&
        !(loss.far_min <= loss.far && loss.far <= loss.far_max && loss.far_max <= sent))
        abort();
    antma_free(antma);
    return 0;
}
