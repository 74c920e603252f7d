/* Two tables for a link with a WAN: the local hosts, and the buckets for flows that are not in the
 * connection table.
 *
 * Tolerated race: two CPUs may each create an entry for the same new host. Lookups then all find
 * the first entry, and the second entry expires.
 */
#pragma once
#include "../core/frame.h"
#include "../core/hash.h"

/* A bucket can be reused after this idle time. By then the controller has stopped listing its flow,
 * however fast the flow was.
 */
enum { BUCKET_FORGOTTEN_US = 3000000 };
/* A host's time is renewed only this often, since each write takes its entry from the other CPUs.
 */
enum { HOST_SEEN_EVERY_US = 10000 };

struct address {
    uint32_t word[4]; /* IPv4 is mapped into IPv6 */
};

/* Reads the outermost IP header, since a tunnel's traffic belongs to the host at its end. */
INLINE bool read_address(const struct frame *frame, uint32_t ip_offset, bool is_source,
                         struct address *address)
{
    const uint8_t *ip = frame_at(frame, ip_offset, 20);
    if (ip && ip[0] >> 4 == 4) {
        *address =
            (struct address){{0, 0, BIG_ENDIAN32(0xffff), raw32(ip + (is_source ? 12 : 16))}};
        return true;
    }
    if (!(ip = frame_at(frame, ip_offset + (is_source ? 8 : 24), 16)))
        return false;
    for (int word = 0; word < 4; word++)
        address->word[word] = raw32(ip + 4 * word);
    return true;
}

INLINE struct host *host_at(uint32_t number)
{
    return number ? element_at(&hosts, number - 1) : NULL;
}

/* Tells the controller to look for hosts that need queues. */
INLINE void note_waking(void)
{
    struct link *link = managed_link(LINK_DOWNLOAD);
    if (link)
        __sync_fetch_and_add(&link->host_wakings, 1);
}

/* Returns the host's index plus 1, or 0 if there is no room for it. A host is identified by a
 * 64-bit hash of its address. The low bits choose a set of entries, and the high bits are its tag.
 */
STAGE int find_host(const struct address *address, uint32_t interface, uint64_t now_us)
{
    if (!address)
        return 0;
    uint64_t hash = mix(keyed_product(address->word[0], address->word[1], 0) +
                        keyed_product(address->word[2], address->word[3], 1) + !interface);
    uint32_t tag = hash >> 32 | 1, first = (hash * HOST_WAYS & (SETTINGS.hosts - 1)) + 1, free = 0;
    for (uint32_t number = first; number < first + HOST_WAYS; number++) {
        struct host *host = host_at(number);
        if (host && host->tag == tag) {
            if (now_us > host->last_us + HOST_SEEN_EVERY_US || host->interface != interface) {
                bool wakes =
                    now_us > host->last_us + HOST_ASLEEP_US || host->interface != interface;
                host->last_us = now_us;
                host->interface = interface;
                if (wakes)
                    note_waking();
            }
            return number;
        }
        if (host && !free && (!host->tag || elapsed_us(now_us, host->last_us) > HOST_FORGOTTEN_US))
            free = number;
    }
    struct host *host = host_at(free);
    if (!host)
        return 0;
    *host = (struct host){.last_us = now_us, .tag = tag, .interface = interface};
    __builtin_memcpy(host->address, address, sizeof(*address));
    note_waking();
    return free;
}

/* With a WAN, a flow takes one of two candidate buckets for itself, so that a call never shares the
 * verdict of a download. Returns NULL if other flows are using both.
 */
INLINE struct other_bucket *find_bucket(uint32_t hash, uint32_t link_number, uint32_t now_us)
{
    if (!SETTINGS.has_wan)
        return element_at(&other_buckets, hash % SHARED_BUCKETS);
    uint32_t index = link_number * OTHER_BUCKETS + hash % OTHER_BUCKETS, tag = hash | 1;
    struct other_bucket *first = element_at(&other_buckets, index),
                        *second = element_at(&other_buckets, index ^ 1);
    if (!first || !second)
        return NULL;
    if (first->tag == tag)
        return first;
    if (second->tag == tag)
        return second;
    bool is_first_free = !first->tag || !is_within(now_us, first->last_us, BUCKET_FORGOTTEN_US);
    if (!is_first_free && second->tag && is_within(now_us, second->last_us, BUCKET_FORGOTTEN_US))
        return NULL;
    struct other_bucket *bucket = is_first_free ? first : second;
    /* kept, because the controller expects this counter only to rise */
    uint32_t bytes = bucket->control.bytes;
    *bucket =
        (struct other_bucket){.control.bytes = bytes, .window_start_bytes = bytes, .tag = tag};
    return bucket;
}
