/* Somebody else's programs. They count packets, and the TC one ends the chain. */
#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, int);
    __type(value, long);
} seen SEC(".maps");

static __always_inline void count(void)
{
    int key = 0;
    long *packets = bpf_map_lookup_elem(&seen, &key);
    if (packets)
        __sync_fetch_and_add(packets, 1);
}

SEC("xdp")
int bystander_xdp(void *context)
{
    count();
    return XDP_PASS;
}

SEC("tc")
int bystander_tc(void *context)
{
    count();
    return 0; /* TC_ACT_OK */
}

char LICENSE[] SEC("license") = "GPL";
