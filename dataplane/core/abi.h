/* Every struct and constant that crosses from the data plane to the controller.
 *
 * The build hands this file to cffi, which checks each layout against the compiler's, so it holds
 * only enums and structs. All times are microseconds on the data plane's clock, which is never 0.
 */
#pragma once
#include <stdint.h>

enum { BUCKET_WAYS = 8, HISTOGRAM_BINS = 32, ALE_ROW_WORDS = 8, HASH_KEY_WORDS = 12 };

/* recent.h has two tables. These are the rows in one table, and in both together. */
enum { RECENT_ROWS = 16384, RECENT_ROWS_IN_ALL = 32768 };

enum { PRELUDE_ROWS = 16384, QUIC_PORT_RANGES = 8 };

enum protocol { PROTO_TCP, PROTO_QUIC, PROTO_ICMP };

enum ale_kind { ALE_OFF, ALE_UNIFORM, ALE_EXPONENTIAL };

/* Fixed before the program loads, so that the verifier drops the stages that are off. */
struct settings {
    uint32_t hash_key[HASH_KEY_WORDS];
    uint64_t idle_timeout_us;
    uint32_t buckets;
    uint32_t handshake_cells;     /* a power of two */
    uint32_t ale_rows;            /* a power of two */
    uint32_t prelude_rows, hosts; /* powers of two, up to PRELUDE_ROWS and HOSTS */
    uint32_t ale_width_us;
    uint32_t elephant_packets;
    uint32_t probe_gap_us;
    uint32_t arrival_ring_size;            /* events in an online CPU's ring; a power of two */
    uint32_t loss_prefix[4], loss_mask[4]; /* the addresses whose loss is analysed */
    uint16_t loss_port;                    /* or 0 for any */
    uint16_t quic_first_port[QUIC_PORT_RANGES], quic_last_port[QUIC_PORT_RANGES];
    uint8_t protocols; /* a bit for each enum protocol */
    uint8_t loss;
    uint8_t aqm;
    uint8_t dry_run;
    uint8_t real_queues; /* packets are put into the HTB classes that the controller has made */
    uint8_t has_wan;     /* both directions are managed: see ebpf/wan.h */
    uint8_t preemptible; /* one of our programs can interrupt another on the same CPU */
    uint8_t ale_kind;
    uint8_t ale_per_flow; /* no flow bypasses ALE, and its samples are sent out */
    uint8_t exact;
    uint8_t spare_probes;
    uint8_t tunnels;
    uint8_t arrivals; /* enum arrival_policy */
    uint8_t test_clock;
};

/* Which packets are sent to the one-way estimators. The values are bits that combine. */
enum arrival_policy {
    ARRIVALS_NEVER = 0,
    ARRIVALS_IF_ONE_WAY = 1, /* packets of one-way flows, and of flows that are asked for */
    ARRIVALS_ALWAYS = 2,     /* the data packets of every elephant */
    ARRIVALS_ALL = 3,
};

/* Side 0 is the endpoint that sorts first. IPv4 addresses are mapped into IPv6. */
struct connection_key {
    uint32_t address[2][4];
    uint16_t port[2];
};

enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_ACK = 16, TCP_ECE = 64, TCP_CWR = 128 };
enum {
    HAS_TIMESTAMP = 1,
    HAS_SACK = 2,
    HAS_DSACK = 4,
    HAS_AE = 8, /* TCP's ninth flag, for Accurate ECN (RFC 9768) */
    HAS_INNER_CE = 16,
    /* The window must not be changed: the segment is signed (MD5, AO or AH), or the window is
     * shared by all subflows of an MPTCP connection.
     */
    HAS_FIXED_WINDOW = 32,
    HAS_CUT_OPTIONS = 64, /* some of its options are not among the bytes at hand */
};
enum { ECN_NOT_CAPABLE = 0, ECN_L4S = 1, ECN_CE = 3 };
enum action { ACTION_PASS, ACTION_MARK, ACTION_DROP };

/* The kinds of packet that queue management tells apart. */
enum traffic {
    TRAFFIC_MOUSE,    /* TCP data of a mouse; with a WAN, also the datagrams of a QUIC mouse */
    TRAFFIC_ACK,      /* TCP with no data */
    TRAFFIC_ELEPHANT, /* TCP or QUIC, with a verdict of its own */
    TRAFFIC_OTHER,    /* any other IP packet, which has the verdict of its bucket */
};

enum tunnel_kind {
    TUNNEL_NONE,
    TUNNEL_GRE,
    TUNNEL_ERSPAN,
    TUNNEL_VXLAN,
    TUNNEL_GENEVE,
    TUNNEL_GTP_U,
    TUNNEL_TZSP,
    TUNNEL_IPIP,
    TUNNEL_6IN4,
    TUNNEL_L2TP,
    TUNNEL_PSEUDOWIRE,
};

/* The VLAN and the tunnels that a packet was wrapped in. */
struct wrapping {
    uint32_t tunnel_id; /* the innermost VNI, key, session, label or TEID, or 0 */
    uint16_t vlan;      /* the innermost VLAN ID, or 0 */
    uint8_t outer_tunnel, inner_tunnel;
};

/* A frame that a radio has retransmitted may be a copy at any time in a flow's life. */
enum medium { MEDIUM_WIRE, MEDIUM_RADIO, MEDIUM_RADIO_RETRY };

/* The `flags` of a QUIC datagram or a ping. */
enum datagram_flag {
    QUIC_INITIAL = 1,   /* the datagram starts with an Initial packet */
    QUIC_HANDSHAKE = 2, /* its first or second packet is a Handshake packet */
    QUIC_EARLY_DATA = 4,
    QUIC_RETRY = 8,
    QUIC_SHORT = 32,
    QUIC_PLAIN = 64,     /* a short header that no other common protocol would send */
    QUIC_ITS_PORT = 128, /* it uses a QUIC port; with no other flag, it is not QUIC */
    PING_REQUEST = 1,
    PING_REPLY = 2,
};

/* A parsed TCP segment: what the parser hands to the stages.
 *
 * A QUIC datagram has its first byte in `window`, four encrypted bytes or 0 in `seq`, hashes of its
 * destination and source connection IDs in `ack` and `tsval`, and its version in `tsecr`. A ping
 * has its number in `seq`.
 */
struct segment {
    uint64_t now_us;
    uint64_t hash; /* of the key, so both directions share it */
    struct connection_key key;
    uint32_t side; /* the sender's side of the key */
    uint32_t point;
    uint32_t slot, generation; /* of its connection, once that is found */
    uint32_t seq, ack;
    uint32_t length;       /* of the payload */
    uint16_t wire_packets; /* more than 1 for an offloaded super-packet */
    uint16_t tcp_offset;
    uint32_t tsval, tsecr;
    uint32_t sack_start, sack_end; /* the first block, which holds the newest data */
    uint32_t link_bytes;           /* 0 unless it is leaving by the managed link */
    struct wrapping wrapping;
    uint16_t ip_offset; /* of the outermost IP header, which `ecn` and any mark belong to */
    uint16_t window, ip_id;
    uint8_t flags, options, ecn, is_ip;
    uint8_t action, traffic; /* `traffic` is set only on a managed link */
    uint8_t ttl, protocol, medium;
    uint8_t window_scale; /* a SYN's shift plus 1, or 0 without the option */
};

enum verdict_flag {
    VERDICT_SIGNAL = 1,  /* signal once for each new `serial` */
    VERDICT_REPEAT = 2,  /* signal once in each RTT */
    VERDICT_DROP = 4,    /* drop the packet, even if it could be marked */
    VERDICT_CLASSIC = 8, /* drop ECT(1) packets, and mark other ECN-capable packets */
};
enum { PROBABILITY_ONE = 32768, QUEUE_UNIT_US = 100 };

/* A real queue's number is the minor number of its HTB class. These three queues always exist.
 * QUEUE_FIRST is for light traffic, QUEUE_SHORT is for short transfers, and QUEUE_UNPLACED is for
 * traffic that has not been given a queue yet. They are served in that order.
 */
enum { QUEUE_FIRST = 2, QUEUE_SHORT = 3, QUEUE_UNPLACED = 4 };
enum { SCHEDULER_HANDLE = 0xf107 };

/* What a policy wants done to a flow's packets, as the controller writes it. It applies only while
 * the queue is at least `min_queue` long and the flow's rate at least `min_rate`.
 */
struct verdict {
    uint32_t min_rate; /* in sixteenths of a byte per millisecond */
    uint16_t min_queue;
    uint16_t probability;
    uint8_t flags;
    uint8_t serial; /* changes to ask for one more VERDICT_SIGNAL */
    uint8_t served; /* written by the data plane: the last serial that it signalled */
};

struct control {
    struct verdict verdict;
    uint32_t bytes; /* offered to the managed link */
    uint32_t last_signal_us;
};

/* The state for capping a flow's window: see windows.h. Each flow in the table has one. */
struct window_cap {
    uint32_t bytes;      /* written by the controller; 0 is no cap */
    uint32_t right_edge; /* the highest right edge of any window shown to the sender */
    uint16_t segment_bytes;
    uint16_t generation; /* of the connection that the rest is about */
    uint8_t scale;       /* the receiver's shift plus 1, or 0 if the flow cannot be capped */
    uint8_t has_edge;
    uint16_t signals; /* marks and drops since the controller last set it to 0 */
};
enum { FEWEST_CAPPED_SEGMENTS = 3 };

/* If only one link is managed, its number is LINK_DOWNLOAD. */
enum { LINK_DOWNLOAD, LINK_UPLOAD, LINKS };

/* Where a flow's packets wait: see ebpf/queues.h. There is one for each flow of the table. */
struct placement {
    uint32_t paid_until_us; /* when the bytes so far would have been sent at `light_rate` */
    uint16_t generation;    /* of the connection that the rest is about */
    uint16_t host;          /* an index into the hosts plus 1, or 0 */
    /* Written by the controller. */
    uint32_t light_rate; /* as bytes_per_ms_x16; the flow goes first up to this rate */
    uint16_t queue;      /* 0 means its host's queue */
    uint8_t link;        /* written by the data plane */
};

/* Traffic that is neither TCP nor a QUIC elephant is hashed into buckets. Without a WAN, flows
 * share SHARED_BUCKETS. With a WAN there are many more buckets, and a flow has one to itself.
 */
enum { SHARED_BUCKETS = 256, OTHER_BUCKETS = 4096 };

struct other_bucket {
    struct control control;
    struct placement placement;
    uint32_t tag, last_us;
    uint32_t window_start_us, window_start_bytes, bytes_per_ms_x16;
};

enum { HOSTS = 16384, HOST_WAYS = 4, HOST_FORGOTTEN_US = 60000000 };
enum { HOST_ASLEEP_US = 10000000 }; /* a packet after this much silence counts in `host_wakings` */

/* A host's queues, and its allowances for going first, in one direction. */
struct host_queues {
    uint32_t acks_paid_until_us, others_paid_until_us, mice_paid_until_us; /* as in a placement */
    /* Written by the controller. `queue` is 0 until the controller has seen the host. */
    uint32_t light_rate, mice_rate, mice_burst_bytes;
    uint16_t queue, first_queue, short_queue;
};

/* A local address that has lately used the WAN. */
struct host {
    uint32_t address[4];
    uint64_t last_us;
    uint32_t tag;
    uint32_t interface; /* the LAN that it is on, or 0 for the router itself */
    struct host_queues queues[LINKS];
};

/* What the LAN's ingress tells the WAN's egress of a packet: see ebpf/wan.h. */
enum { TICKETS_PER_CPU = 256, MOST_TICKET_CPUS = 255 };

struct ticket {
    uint32_t address[4]; /* of its sender, before NAT */
    uint32_t interface;
    uint32_t flow, generation;
    uint16_t header_bytes; /* from its IP header to its payload */
    uint8_t traffic, protocol;
};

/* The fields that every packet changes have a cache line to themselves, so that CPUs can share the
 * line of the others.
 */
struct link {
    uint64_t drained_ns; /* when the virtual queue will be empty */
    uint64_t bytes;
    uint64_t forwarded_bytes; /* the bytes of a download that went on to a LAN */
    uint64_t host_wakings;    /* on the first link only: see ebpf/hosts.h */
    uint64_t alarm_bytes;     /* unless it is 0, the controller is woken when `bytes` reaches it */
    uint64_t after_counts[3];
    /* Written by the controller. */
    uint32_t interface; /* the interface whose egress is managed, or the WAN for both links */
    int32_t overhead;   /* bytes that the link adds to each frame */
    uint64_t ps_per_byte;
    uint64_t verdicts_expire_us;
    uint64_t after_settings[5];
};

enum flow_flag {
    FLOW_ELEPHANT = 1,
    FLOW_FIN = 2,
    FLOW_RESET = 4,
    FLOW_REOPENING = 8,    /* a new SYN was seen; first_seq is what would follow it */
    FLOW_ANSWERED = 16,    /* it has answered a ping, or a probe, so its peer can bypass ALE */
    FLOW_PAUSED = 32,      /* it went quiet while its probe was out */
    FLOW_ARRIVAL_GAP = 64, /* a packet was skipped since its last arrival event */
    FLOW_RATE_FELL = 128,  /* its rate fell sharply in the last window: see rate.h */
    FLOW_COPIED = 256,     /* one of its packets has passed one point twice */
    FLOW_SUSPECT = 512,    /* it repeated data without being asked, so that may have been a copy */
    FLOW_ASKING = 1024,    /* its last packet asked for a retransmission */
    FLOW_QUIC = 2048,
    FLOW_ICMP = 4096,
    FLOW_NEARBY = 8192,   /* by its first packet's TTL, its sender is within 2 hops */
    FLOW_DISTANT = 16384, /* by the same TTL, its sender is at least 5 hops away */
    FLOW_FROM_WAN = 32768,
};

/* The state of a one-way flow's search for anchors: see anchors.h. */
struct anchor_search {
    uint32_t start_us; /* of the run of data that awaits an answer */
    uint16_t tsecr;    /* the low bits of the TSecr of the run's first segment */
    uint16_t length;   /* of the run's first segment, or 0 once a shorter one has followed */
    uint16_t packets;  /* of any kind, in the flow so far */
    uint8_t segments;  /* in the run */
    uint8_t flags;
};

enum spin_flag {
    SPIN_VALUE = 1,
    SPIN_AFTER_FULL = 2,         /* the previous datagram was full, so its sender had more */
    SPIN_LONGEST_AFTER_FULL = 4, /* the datagram before the longest gap was full */
    SPIN_ON_DATA = 8,            /* the edge came on a datagram with more than an ACK */
    SPIN_STARTED = 16,
    SPIN_IS_ALONE = 32, /* the other direction has not passed lately */
};

/* What a QUIC flow has in place of TCP's numbers. A run is the datagrams with one spin value. */
struct quic_flow {
    uint32_t longest_gap_us, run_datagrams;
    uint32_t large_datagrams;
    uint8_t spin_flags;
    uint8_t ignores_spin; /* written by the controller, once the bit has proved random */
};

/* One direction of a connection. Only that direction's packets write to it, with two exceptions:
 * the other direction closes `probe`, and uses `peers_search` until this direction is seen.
 */
struct flow {
    uint64_t last_us;
    uint64_t probe; /* see exact.h */
    uint64_t data_packets;
    uint64_t data_bytes;
    uint32_t point; /* where it is observed: see POINT_* */
    union {
        struct {
            uint32_t first_seq;
            uint32_t next_seq;
            uint32_t recover_seq; /* next_seq at the last retransmission */
            uint32_t ack;
            uint32_t tsval;
        };
        struct quic_flow quic;
    };
    union {
        struct {
            uint32_t probe_detail;
            uint32_t window_start_us; /* the open rate window: see rate.h */
            uint32_t window_start_bytes;
        };
        struct anchor_search peers_search;
    };
    uint32_t bytes_per_ms_x16; /* over the last closed window */
    int32_t growth_per_s;      /* the growth of that rate between window cuts; 0 until known */
    uint16_t flags;
    uint8_t holes; /* rises at each gap in the sequence numbers, and falls otherwise */
    /* Written by the controller. */
    uint8_t arrivals; /* enum arrival_request */
    uint32_t rtt_us;
    struct control control;
};

/* The lowest bit of `rtt_us` is set if the RTT varies so little that few samples are enough. */
enum { RTT_IS_STEADY = 1 };

enum arrival_request { REQUEST_NONE, REQUEST_ARRIVALS, REQUEST_NO_ARRIVALS, REQUEST_SPIN_ONLY };

/* An observation point packs the interface, a hash of the VLANs and tunnels, and whether the packet
 * is leaving. The high bits of a large interface index are folded into the rest: see point.h.
 */
enum { POINT_EGRESS = 1, POINT_SCOPE_SHIFT = 1, POINT_INTERFACE_SHIFT = 13, POINT_FOLD = 0x4f1bb };

struct connection {
    struct connection_key key;
    uint32_t generation; /* counts the connections that this slot has held */
    uint64_t start_us;
    struct flow flow[2];
};

struct bucket {
    uint32_t tag[BUCKET_WAYS];
};

struct recent_row {
    uint64_t word[2]; /* the newer first */
};

/* Datagrams that may turn out to be a connection: see preludes.h. Times keep only their low bits.
 */
struct prelude {
    uint32_t tag, last_us;
    uint32_t since_us; /* of the packet whose answer is awaited */
    uint32_t server_leg_us, delay_us;
    uint32_t point[2], bytes[2];
    uint16_t packets[2];
    uint16_t cid; /* a hash of the connection ID that identifies it */
    uint8_t stage, flags, opener, score, last_bits;
    uint8_t version; /* a hash of the opener's QUIC version */
};

struct prelude_row {
    struct prelude entry[2];
};

struct ale_row {
    uint64_t word[ALE_ROW_WORDS];
};

/* Events, each of which starts with this header. */
enum event_kind {
    EVENT_OPEN,
    EVENT_END,
    EVENT_HANDSHAKE,
    EVENT_LEG,
    EVENT_ARRIVAL,
    EVENT_PACKET,
    EVENT_ANCHOR,
    EVENT_EDGE,
};

struct event_header {
    uint64_t time_us;
    uint32_t flow; /* slot * 2 + side */
    uint16_t generation;
    uint8_t kind;
    uint8_t flags;
};

/* The header's flags are the TTL of the connection's first packet. The two hashes are of that
 * packet too, and stay the same when it passes a middlebox. A hash of 0 is unknown.
 */
struct open_event {
    struct event_header header;
    struct wrapping wrapping;
    uint32_t point;
    uint32_t translated_hash; /* of what NAT leaves alone */
    uint32_t shifted_hash;    /* of what a firewall that shifts sequence numbers leaves alone */
    uint32_t unused;          /* padding would carry whatever was on the stack */
};

/* A connection lost its slot. */
struct end_event {
    struct event_header header;
    struct connection connection;
};

/* This event belongs to the flow that sent the SYN, if the SYN-ACK was seen. A delay of 0 is
 * unknown. With loss analysis, the header's flags are the client's window shift plus 1, and 16
 * times the same for the server. They are 0 if the shifts are unknown.
 */
struct handshake_event {
    struct event_header header;
    uint32_t total_us;
    uint32_t client_leg_us;
};

enum anchor_kind {
    ANCHOR_NONE,
    ANCHOR_CLIENT_HANDSHAKE, /* from the SYN to the final ACK */
    ANCHOR_SERVER_HANDSHAKE, /* from the SYN-ACK to the server's next packet */
    ANCHOR_GREETING,         /* from data just after the handshake to the ACK of its answer */
    ANCHOR_REQUEST,          /* from data after a pause to the ACK of its answer */
    ANCHOR_FLIGHT,           /* from a flight's first segment to the next flight's */
};

/* Two packets of a flow that lie at least an RTT apart. The event is sent at the second packet, and
 * has that packet's timestamps. The header's flags are its anchor_kind.
 */
struct anchor_event {
    struct event_header header;
    uint32_t delay_us;
    uint32_t tsval, tsecr; /* both 0 without the option */
    uint32_t is_prompt;    /* the peer's stack answered, and not its application */
};

enum leg_flag {
    LEG_TIMESTAMP = 1,   /* confirmed by a timestamp echo */
    LEG_OF_ACK = 2,      /* from an ACK to the data that echoed it, not from data to its ACK */
    LEG_PIGGYBACKED = 4, /* the answer carried data */
    LEG_ALE = 8,
    LEG_ANTMA = 16,
    LEG_PING = 32,
};

/* A sample of the round trip from the observer to this flow's sender and back. */
struct leg_event {
    struct event_header header;
    uint32_t delay_us;
    uint32_t max_hold_us; /* the sender held its answer for at most this much of the delay */
};

/* A QUIC flow's spin bit has changed. The header's flags are its spin_flag. */
struct edge_event {
    struct event_header header;
    uint32_t gap_us;                        /* since the flow's previous datagram */
    uint32_t longest_gap_us, run_datagrams; /* of the run that has ended, including `gap_us` */
    uint32_t unused;                        /* padding would carry whatever was on the stack */
};

enum arrival_flag {
    ARRIVAL_AFTER_GAP = 1,
    ARRIVAL_TIMESTAMP = 2,
    ARRIVAL_CE = 4,
    ARRIVAL_CWR = 8,
    ARRIVAL_ECE = 16,
    ARRIVAL_AE = 32,
    ARRIVAL_SACK = 64,  /* of new data, so not a D-SACK */
    ARRIVAL_QUIC = 128, /* a QUIC datagram: only `length` is set, and `ack` holds its side */
};

/* A packet for a one-way estimator. */
struct arrival_event {
    struct event_header header;
    uint32_t seq;
    uint32_t length;
    uint32_t tsval;
    uint32_t tsecr;
    uint32_t ack;
    uint32_t sack_start, sack_end;
};

/* In the kernel, arrivals go through a ring for each CPU. The counts of written and taken events
 * only ever rise, and each count is padded to a cache line of its own.
 */
struct ring_cursors {
    uint64_t written;
    uint32_t first, size; /* the ring's place in the array of all arrivals, set by the controller */
    uint64_t after_written[6];
    uint64_t taken, after_taken[7];
};

/* Any segment of a connection whose loss is analysed. The header's flags are its options. */
struct packet_event {
    struct event_header header;
    uint32_t seq, ack, length, tsval, tsecr;
    uint16_t window;
    uint8_t tcp_flags, packets;
};

/* A packet adds to exactly one of these. */
enum outcome {
    OUTCOME_TCP,
    OUTCOME_NOT_TCP,
    OUTCOME_FRAGMENT,
    OUTCOME_MALFORMED,
    OUTCOME_TRUNCATED,
    OUTCOME_TOO_DEEP,
    OUTCOME_DUPLICATE,
    OUTCOME_TABLE_FULL,
    OUTCOME_CONTENDED,
    OUTCOME_LINK_TYPE,
    OUTCOME_LEFT_OUT, /* TCP that is not among the settings' protocols */
    OUTCOME_QUIC,
    OUTCOME_ICMP,
    OUTCOMES
};

/* One per CPU. Every field is a uint64_t, so that they add up as an array. */
struct counters {
    uint64_t packets[OUTCOMES];
    uint64_t flows_evicted;
    uint64_t events_lost;
    uint64_t marked, dropped, capped;
    uint64_t cut_handshakes; /* whose window scales a capture's snap length has cut off */
    uint64_t sampled;        /* data packets of flows that are mostly unseen */
    uint64_t link_delay[HISTOGRAM_BINS]; /* see histogram.h */
    uint64_t link_delay_sum_us;
    uint64_t tickets; /* how many tickets this CPU has written */
};
