/* Enforcing verdicts at the managed port's egress, as core/aqm.h.
 *
 * The congestion signal is the time that this packet really spent in the switch's queue. Given the
 * link's rate it is that or a virtual queue, whichever is longer, for a bottleneck further on.
 */

const bit<16> PROBABILITY_ONE = 32768;
const bit<64> LONGEST_VIRTUAL_QUEUE = 200000 << 16; /* in 1/65536 us, as all virtual times */
const bit<64> RATE_SCALE = 16000;

register<bit<32>>(2 * SLOTS) control_bytes;
register<us_t>(2 * SLOTS) control_last_signal_us;
register<bit<8>>(2 * SLOTS) control_served;
register<bit<64>>(1) link_drained;
register<bit<64>>(1) link_bytes;
register<bit<32>>(1) link_queue_us;
register<bit<32>>(1) link_queue_packets;

#define VERDICT_SIGNAL flags[0:0]
#define VERDICT_REPEAT flags[1:1]
#define VERDICT_DROP flags[2:2]
#define VERDICT_CLASSIC flags[3:3]

/* Whether the verdict chooses this packet. */
control Judge(in metadata_t meta, in bit<32> queue_us, out bool chosen) {
    apply {
        chosen = false;
        bool is_fast = (bit<64>)meta.own.window_bytes * RATE_SCALE >=
                       (bit<64>)meta.advice.min_rate * (bit<64>)MAX(meta.own.window_us, 32w1);
        if (queue_us < meta.advice.min_queue_us || !is_fast) {
            return;
        }
        bit<16> dice;
        us_t last_signal_us;
        bit<8> served;
        random(dice, 0, PROBABILITY_ONE - 1);
        control_last_signal_us.read(last_signal_us, meta.report.flow);
        control_served.read(served, meta.report.flow);
        bit<32> rtt_us = meta.advice.rtt_us == 0 ? ASSUMED_RTT_US : meta.advice.rtt_us + (meta.advice.rtt_us >> 2);
        bool wanted = meta.advice.VERDICT_REPEAT == 1 ||
                      (meta.advice.VERDICT_SIGNAL == 1 && served != meta.advice.serial);
        chosen = dice < meta.advice.probability;
        if (!chosen && wanted && meta.segment.now_us - last_signal_us > (us_t)rtt_us) {
            control_served.write(meta.report.flow, meta.advice.serial);
            chosen = true;
        }
        if (chosen) {
            control_last_signal_us.write(meta.report.flow, meta.segment.now_us);
        }
    }
}

control SetCe(inout headers_t hdr) {
    apply {
        if (hdr.ipv4.isValid()) { /* RFC 1624 */
            bit<32> sum = (bit<32>)(~hdr.ipv4.checksum) + 3 - (bit<32>)hdr.ipv4.ecn;
            hdr.ipv4.checksum = ~(sum[15:0] + sum[31:16]);
            hdr.ipv4.ecn = ECN_CE;
        } else {
            hdr.ipv6.ecn = ECN_CE;
        }
    }
}

control Enforce(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    bit<64> time_per_byte = 0;
    us_t verdicts_expire_us = 0;
    bit<32> frame_bytes = 0;

    action manage(bit<64> byte_time, us_t expire_us, bit<32> overhead) {
        frame_bytes = standard.packet_length + overhead;
        time_per_byte = byte_time;
        verdicts_expire_us = expire_us;
    }
    table link {
        key = { standard.egress_port: exact @name("port"); }
        actions = { manage; }
        size = 1;
    }

    apply {
        if (!link.apply().hit) {
            return;
        }
        frame_bytes = frame_bytes >> 31 == 0 ? frame_bytes : 32w1; /* the overhead may be negative */
        bit<64> now = (bit<64>)meta.segment.now_us << 16;
        bit<64> drained;
        link_drained.read(drained, 0);
        drained = MAX(drained, now);
        bit<32> queue_us = MAX(standard.deq_timedelta, (bit<32>)((drained - now) >> 16));
        link_queue_us.write(0, queue_us);
        link_queue_packets.write(0, (bit<32>)standard.deq_qdepth);

        if (meta.is_tracked && meta.own.ELEPHANT == 1 && meta.segment.length != 0) {
            bit<32> offered;
            control_bytes.read(offered, meta.report.flow);
            control_bytes.write(meta.report.flow, offered + frame_bytes);
            bool chosen = false;
            if (meta.segment.now_us < verdicts_expire_us) {
                Judge.apply(meta, queue_us, chosen);
            }
            if (chosen && meta.segment.ecn != ECN_NOT_CAPABLE && meta.advice.VERDICT_DROP == 0 &&
                (meta.segment.ecn != ECN_L4S || meta.advice.VERDICT_CLASSIC == 0)) {
                marked.count(0);
                if (meta.settings.dry_run == 0) {
                    SetCe.apply(hdr);
                }
            } else if (chosen) {
                dropped.count(0);
                if (meta.settings.dry_run == 0) {
                    mark_to_drop(standard);
                    return;
                }
            }
        }
        bit<64> sent;
        link_bytes.read(sent, 0);
        link_bytes.write(0, sent + (bit<64>)frame_bytes);
        drained = drained + (bit<64>)frame_bytes * time_per_byte;
        link_drained.write(0, MIN(drained, now + LONGEST_VIRTUAL_QUEUE));
    }
}
