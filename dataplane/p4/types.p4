/* Headers, metadata and state. Names and meanings follow dataplane/core; times are microseconds.
 * tests/p4/test_constants.py proves that every constant and flag which the C core also has agrees.
 */

#define SLOTS 16384
#define HANDSHAKE_CELLS 65536
#define ALE_ROWS 16384

typedef bit<48> us_t;

/* As enum outcome in core/abi.h. */
const bit<32> OUTCOME_TCP = 0;
const bit<32> OUTCOME_NOT_TCP = 1;
const bit<32> OUTCOME_FRAGMENT = 2;
const bit<32> OUTCOME_MALFORMED = 3;
const bit<32> OUTCOME_TOO_DEEP = 5;
const bit<32> OUTCOME_TABLE_FULL = 7;
const bit<32> OUTCOME_LEFT_OUT = 10;
const bit<32> OUTCOME_QUIC = 11;

/* As enum leg_flag. */
const bit<8> LEG_TIMESTAMP = 1;
const bit<8> LEG_OF_ACK = 2;
const bit<8> LEG_PIGGYBACKED = 4;
const bit<8> LEG_ALE = 8;

/* As enum datagram_flag. */
const bit<8> QUIC_INITIAL = 1;
const bit<8> QUIC_HANDSHAKE = 2;
const bit<8> QUIC_EARLY_DATA = 4;
const bit<8> QUIC_RETRY = 8;
const bit<8> QUIC_SHORT = 32;
const bit<8> QUIC_PLAIN = 64;
const bit<8> QUIC_ITS_PORT = 128;
#define DATAGRAM_HAS(bits) ((meta.segment.kind & (bits)) != 0)

const bit<2> ECN_NOT_CAPABLE = 0;
const bit<2> ECN_L4S = 1;
const bit<2> ECN_CE = 3;
#define HISTOGRAM_BINS 32
#define OUTCOMES 13

#define BEFORE(a, b) ((((a) - (b)) >> 31) == 32w1)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
header vlan_t { bit<16> tag; bit<16> ether_type; }
header ipv4_t {
    bit<4> version; bit<4> ihl; bit<6> dscp; bit<2> ecn; bit<16> length;
    bit<16> id; bit<2> unused_flags; bit<14> fragment;
    bit<8> ttl; bit<8> protocol; bit<16> checksum;
    bit<32> src; bit<32> dst;
}
header ipv6_t {
    bit<4> version; bit<6> dscp; bit<2> ecn; bit<20> label;
    bit<16> length; bit<8> next; bit<8> hop_limit;
    bit<128> src; bit<128> dst;
}
header ip_options_t { varbit<2048> bytes; }
header tcp_t {
    bit<16> src_port; bit<16> dst_port; bit<32> seq; bit<32> ack_seq;
    bit<4> words; bit<3> reserved; bit<1> ae;
    bit<1> cwr; bit<1> ece; bit<1> urg; bit<1> ack; bit<1> psh; bit<1> rst; bit<1> syn; bit<1> fin;
    bit<16> window; bit<16> checksum; bit<16> urgent;
}
header udp_t { bit<16> src_port; bit<16> dst_port; bit<32> rest; }
header quic_long_t { bit<40> first_and_version; }
header quic_field_t { varbit<16384> bytes; }
header word_t { bit<32> value; }

struct headers_t {
    ethernet_t ethernet;
    vlan_t[3] vlans;
    ipv4_t ipv4;
    ipv6_t ipv6;
    ip_options_t ip_options;
    tcp_t tcp;
    word_t[10] tcp_options;
    udp_t udp;
    quic_long_t quic_long;
    quic_field_t quic_destination; quic_field_t quic_source;
    quic_field_t quic_token; quic_field_t quic_initial;
}

/* One direction of a connection. Each field has a register, indexed by slot * 2 + side. */
#define FLOW_FIELDS(F)                                                                             \
    F(us_t, last_us) F(bit<64>, data_packets) F(bit<64>, data_bytes)                               \
    F(bit<32>, first_seq) F(bit<32>, next_seq) F(bit<32>, recover_seq)                             \
    F(bit<32>, ack_seq) F(bit<32>, tsval) F(bit<8>, flags)                                         \
    F(bit<2>, probe_kind) F(bit<32>, probe_awaits) F(us_t, probe_us) F(bit<32>, probe_detail)      \
    F(us_t, window_start_us) F(bit<32>, window_start_bytes)                                        \
    F(bit<32>, window_us) F(bit<32>, window_bytes) F(us_t, reported_us)                            \
    F(us_t, run_start_us) F(bit<16>, run_tsecr) F(bit<16>, run_length) F(bit<8>, run_segments)     \
    F(bit<16>, packets_alone) F(bit<8>, search_flags) F(bit<8>, holes)                      \
    F(bit<32>, longest_gap_us) F(bit<32>, run_datagrams) F(bit<32>, large_datagrams)               \
    F(bit<8>, spin_flags) F(bit<4>, scale) F(bit<1>, has_edge) F(bit<32>, right_edge)              \
    F(bit<16>, segment_bytes)

#define MEMBER(T, name) T name;
struct flow_t { FLOW_FIELDS(MEMBER) }

/* Bits of flow_t.flags, as enum flow_flag without its prefix. */
#define ELEPHANT flags[0:0]
#define FIN flags[1:1]
#define RESET flags[2:2]
#define REOPENING flags[3:3]
#define ANSWERED flags[4:4]
#define PAUSED flags[5:5]
#define ARRIVAL_GAP flags[6:6]

#define SETTINGS_FIELDS(F)                                                                         \
    F(bit<352>, key_multiplier) F(bit<192>, sequence_multiplier) F(us_t, idle_timeout_us)          \
    F(bit<32>, elephant_packets) F(us_t, probe_gap_us) F(bit<8>, ale_kind) F(bit<8>, ale_shift)    \
    F(bit<1>, ale_per_flow) F(bit<1>, exact_matching) F(bit<2>, arrivals) F(bit<1>, dry_run)     \
    F(bit<1>, aqm) F(bit<1>, times_tcp) F(bit<1>, times_quic) F(bit<256>, quic_ports)
struct settings_t { SETTINGS_FIELDS(MEMBER) }

struct segment_t {
    us_t now_us;
    bit<288> endpoints; /* sorted: side 0's address and port, then side 1's */
    bit<64> key_hash;
    bit<1> side;
    bit<32> length; bit<32> end_seq;
    bit<1> has_timestamp; bit<32> tsval; bit<32> tsecr;
    bit<1> has_sack; bit<1> has_dsack; bit<32> sack_start; bit<32> sack_end;
    bit<2> ecn;
    bit<4> window_scale; bit<1> has_fixed_window; bit<1> has_unread_options;
    bit<1> is_quic; bit<8> kind; /* the datagram's flags */
    /* The eight bytes at its start, at each connection ID and at its second packet. */
    bit<64> start; bit<64> destination; bit<64> source; bit<64> second;
}

struct seen_t { bool first_packet; bool new_data; bool retransmission; bool new_ack; bool new_tsval; }

/* What the controller has said of a flow. */
struct advice_t {
    bit<32> rtt_us; bit<2> arrivals; bit<1> ignores_spin;
    bit<32> min_rate; bit<32> min_queue_us; bit<16> probability; bit<4> flags; bit<8> serial;
    bit<32> peers_window; /* the cap of the flow that this one acknowledges */
}

/* The digest: a flow as it is now, and the samples that this packet gave. 0 is no sample. */
struct report_t {
    bit<32> serial; us_t time_us;
    bit<288> endpoints; bit<32> flow; bit<16> generation; bit<9> port; bit<8> flags;
    bit<64> data_packets; bit<64> data_bytes;
    us_t window_start_us; bit<32> window_start_bytes; bit<32> window_us; bit<32> window_bytes;
    bit<32> handshake_us; bit<32> client_leg_us;
    bit<32> leg_us; bit<32> max_hold_us; bit<8> leg_flags;
    bit<32> anchor_us; bit<8> anchor_kind; bit<32> tsval; bit<32> tsecr;
    bit<1> is_arrival; bit<8> arrival_flags; bit<32> seq; bit<32> arrival_length;
    bit<32> ack_seq; bit<32> sack_start; bit<32> sack_end;
    bit<1> is_quic; bit<1> is_peers_handshake;
    bit<8> edge_flags; bit<32> gap_us; bit<32> longest_gap_us; bit<32> run_datagrams;
    bit<64> link_delay_sum_us;
    bit<32> offered_bytes; us_t last_signal_us; bit<8> served;
    bit<4> cap_scale; /* the receiver's shift plus 1, or 0 if the flow cannot be capped */
    bit<64> link_bytes; bit<32> queue_us; bit<32> queue_packets;
}

struct metadata_t {
    bit<32> outcome;
    bit<32> ip_payload; bit<4> option_words_left; bit<32> field_bytes;
    settings_t settings;
    segment_t segment;
    seen_t seen;
    flow_t own; flow_t peer;
    advice_t advice;
    report_t report;
    bool is_tracked; us_t rank;
}

counter(OUTCOMES, CounterType.packets) outcomes;
counter(HISTOGRAM_BINS, CounterType.packets) link_delay;
counter(1, CounterType.packets) flows_evicted;
counter(1, CounterType.packets) marked;
counter(1, CounterType.packets) dropped;
counter(1, CounterType.packets) capped;
