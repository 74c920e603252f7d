/* Looking into frames, and saving their headers as pcap. */
#include <netinet/in.h>
#include <time.h>

#include "emulator.h"

enum { ETHERNET = 14, SNAPSHOT = 134 /* enough for IPv6 and every TCP option */ };
enum { QUIC_HEADER = 64 };

static unsigned be16(const uint8_t *at)
{
    return at[0] << 8 | at[1];
}

void classify(struct frame *frame)
{
    const uint8_t *ip = frame->data + ETHERNET;
    frame->port = frame->payload = frame->marked = 0;
    if (frame->length < ETHERNET + 20)
        return;
    bool v4 = be16(ip - 2) == 0x0800;
    if (v4 || frame->length >= ETHERNET + 40) {
        frame->source = ip[v4 ? 15 : 23];
        frame->destination = ip[v4 ? 19 : 39];
    }
    unsigned offset = ETHERNET + (v4 ? (ip[0] & 15) * 4 : 40), protocol = v4 ? ip[9] : ip[6];
    unsigned shortest = protocol == IPPROTO_TCP ? 20 : 12;
    if ((!v4 && be16(ip - 2) != 0x86dd) || (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP) ||
        frame->length < offset + shortest)
        return;
    const uint8_t *transport = frame->data + offset;
    frame->port = be16(transport + (frame->direction == FORWARD ? 2 : 0));
    frame->payload = frame->length - offset - (shortest == 20 ? (transport[12] >> 4) * 4 : 8);
    const uint8_t *seq = transport + (protocol == IPPROTO_TCP ? 4 : 8);
    frame->seq = be16(seq) << 16 | be16(seq + 2);
    frame->marked = ((v4 ? ip[1] : ip[1] >> 4) & 3) == 3;
    /* No SACK, and no flag but ACK. */
    frame->is_plain_ack =
        protocol == IPPROTO_TCP && !frame->payload && transport[13] == 0x10 &&
        (transport[12] >> 4 == 5 || (transport[12] >> 4 == 8 && transport[22] == 8));
}

bool mark(struct frame *frame)
{
    uint8_t *ip = frame->data + ETHERNET;
    bool v4 = ip[0] >> 4 == 4;
    unsigned ecn = (v4 ? ip[1] : ip[1] >> 4) & 3;
    if (!ecn)
        return false;
    ip[1] |= v4 ? 3 : 3 << 4;
    if (v4) { /* RFC 1624 */
        unsigned sum = (~be16(ip + 10) & 0xffff) + 3 - ecn;
        sum = ~(sum + (sum >> 16));
        ip[10] = sum >> 8;
        ip[11] = sum;
    }
    return true;
}

void start_capture(FILE *file)
{
    struct {
        uint32_t nanosecond_magic;
        uint16_t major, minor;
        uint32_t reserved[2], snapshot, link_type;
    } header = {0xa1b23c4d, 2, 4, {0}, SNAPSHOT, 1};
    fwrite(&header, sizeof(header), 1, file);
}

void capture(FILE *file, const struct frame *frame)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    unsigned headers = frame->length - frame->payload;
    const uint8_t *ip = frame->data + ETHERNET;
    if (frame->payload && ip[ip[0] >> 4 == 4 ? 9 : 6] == IPPROTO_UDP)
        headers += frame->payload < QUIC_HEADER ? frame->payload : QUIC_HEADER;
    uint32_t record[] = {now.tv_sec, now.tv_nsec, headers < SNAPSHOT ? headers : SNAPSHOT,
                         frame->length};
    fwrite(record, sizeof(record), 1, file);
    fwrite(frame->data, record[2], 1, file);
}
