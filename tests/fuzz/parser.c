/* Packets of any link type. Each has a length, a link type and a delay, then its bytes. */
#include <string.h>

#include "fixture.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint32_t link_types[] = {1, 0, 9, 50, 51, 101, 104, 113, 239, 276, 105, 127, 258};
    struct fixture fixture = start(size);
    uint64_t now_us = 1ull << 40;
    while (size > 3 && size - 3 >= data[0]) {
        uint8_t length = data[0], *copy = malloc(length); /* so that reading past it is caught */
        memcpy(copy, data + 3, length);
        now_us += data[2] * data[2] * data[2];
        struct packet packet = {copy,
                                length,
                                length + (data[1] & 128 ? 1500 : 0),
                                now_us,
                                link_types[data[1] % 16 % 13],
                                data[1] >> 4 & 1,
                                data[1] >> 5 & 1};
        engine_process(fixture.engine, &packet);
        free(copy);
        data += 3 + length;
        size -= 3 + length;
    }
    finish(fixture, now_us);
    return 0;
}
