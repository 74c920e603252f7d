/* Capping a window in the ACKs that come in from the managed port, as core/windows.h. Here the
 * scale and the right edge are kept with the flow that acknowledges.
 */

const bit<32> FEWEST_CAPPED_SEGMENTS = 3;

control CapWindow(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    us_t verdicts_expire_us = 0;

    action allow_caps(us_t expire_us) { verdicts_expire_us = expire_us; }
    table capped_port {
        key = { standard.ingress_port: exact @name("port"); }
        actions = { allow_caps; }
        size = 1;
    }

    apply {
        meta.own.segment_bytes = MAX(meta.own.segment_bytes, (bit<16>)meta.segment.length);
        if (meta.segment.has_fixed_window == 1) {
            meta.own.scale = 0;
        }
        if (meta.own.scale == 0 || hdr.tcp.ack == 0 || hdr.tcp.rst == 1) {
            return;
        }
        if (!capped_port.apply().hit) {
            return;
        }
        bit<8> shift = (bit<8>)meta.own.scale - 1;
        bit<32> window = (bit<32>)hdr.tcp.window;
        if (meta.advice.peers_window != 0 && meta.own.has_edge == 1 &&
            meta.segment.has_unread_options == 0 && meta.segment.now_us < verdicts_expire_us) {
            bit<32> promised = BEFORE(hdr.tcp.ack_seq, meta.own.right_edge) ? meta.own.right_edge - hdr.tcp.ack_seq : 32w0;
            bit<32> size = MAX((bit<32>)meta.peer.segment_bytes, (bit<32>)TYPICAL_PAYLOAD);
            bit<32> fewest = ((FEWEST_CAPPED_SEGMENTS * size) >> shift) << shift;
            fewest = MAX(fewest, 2 * size);
            bit<32> units = (MAX(meta.advice.peers_window, fewest) + (32w1 << shift) - 1) >> shift;
            units = MAX(units, promised >> shift);
            window = MIN(window, units);
        }
        bit<32> edge = hdr.tcp.ack_seq + (window << shift);
        if (meta.own.has_edge == 0 || BEFORE(meta.own.right_edge, edge)) {
            meta.own.right_edge = edge;
        }
        meta.own.has_edge = 1;
        if (window < (bit<32>)hdr.tcp.window) {
            capped.count(0);
            if (meta.settings.dry_run == 0) { /* RFC 1624 */
                bit<32> sum = (bit<32>)(~hdr.tcp.checksum) + (bit<32>)(~hdr.tcp.window) + window;
                sum = (bit<32>)sum[15:0] + (bit<32>)sum[31:16];
                hdr.tcp.checksum = ~(sum[15:0] + sum[31:16]);
                hdr.tcp.window = window[15:0];
            }
        }
    }
}
