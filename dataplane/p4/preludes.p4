/* A QUIC connection before it has a slot, as core/preludes.h. */

#define PRELUDE_ROWS 16384
const us_t PRELUDE_SPAN_US = 10000000;

/* The counts' low halves are side 0's. */
#define PRELUDE_FIELDS(F)                                                                          \
    F(bit<32>, tag) F(us_t, last_us) F(us_t, since_us) F(bit<32>, server_leg_us)                   \
    F(bit<32>, delay_us) F(bit<64>, bytes) F(bit<32>, packets) F(bit<64>, cid) F(bit<8>, stage)    \
    F(bit<8>, marks) F(bit<1>, opener) F(bit<8>, score) F(bit<3>, last_bits) F(bit<32>, version)
struct prelude_t { PRELUDE_FIELDS(MEMBER) }

#define PRELUDE_REGISTER(T, name) register<T>(2 * PRELUDE_ROWS) prelude_##name;
#define PRELUDE_READ(T, name) prelude_##name.read(prelude.name, index);
#define PRELUDE_WRITE(T, name) prelude_##name.write(index, prelude.name);
#define PRELUDE_CLEAR(T, name) prelude.name = 0;
PRELUDE_FIELDS(PRELUDE_REGISTER)
action load_prelude(out prelude_t prelude, in bit<32> index) { PRELUDE_FIELDS(PRELUDE_READ) }
action store_prelude(in prelude_t prelude, in bit<32> index) { PRELUDE_FIELDS(PRELUDE_WRITE) }

/* Gives the segment's entry. If it has none, a new one in place of the row's older. */
control FindPrelude(in metadata_t meta, inout prelude_t prelude, out bit<32> index, out bool is_new) {
    apply {
        bit<32> tag = meta.segment.key_hash[63:32] | 1;
        prelude_t second;
        index = (meta.segment.key_hash[31:0] & (PRELUDE_ROWS - 1)) << 1;
        load_prelude(prelude, index);
        load_prelude(second, index + 1);
        if (prelude.tag != tag && (second.tag == tag || second.last_us < prelude.last_us)) {
            prelude = second;
            index = index + 1;
        }
        is_new = prelude.tag != tag || meta.segment.now_us - prelude.last_us >= PRELUDE_SPAN_US;
        if (is_new) {
            PRELUDE_FIELDS(PRELUDE_CLEAR)
            prelude.tag = tag;
            prelude.last_us = meta.segment.now_us;
        }
    }
}

control CountInPrelude(in metadata_t meta, inout prelude_t prelude) {
    apply {
        prelude.last_us = meta.segment.now_us;
        prelude.packets = prelude.packets + (meta.segment.side == 1 ? 32w0x10000 : 32w1);
        prelude.bytes = prelude.bytes + (meta.segment.side == 1 ? meta.segment.length ++ 32w0
                                                                : 32w0 ++ meta.segment.length);
    }
}

control InheritCounts(in prelude_t prelude, in bit<1> side, in us_t now_us, inout flow_t flow) {
    apply {
        flow.data_packets = (bit<64>)(side == 1 ? prelude.packets[31:16] : prelude.packets[15:0]);
        if (flow.data_packets != 0) {
            flow.window_start_bytes = side == 1 ? prelude.bytes[63:32] : prelude.bytes[31:0];
            flow.data_bytes = (bit<64>)flow.window_start_bytes;
            flow.window_start_us = now_us;
            flow.last_us = now_us;
        }
    }
}
