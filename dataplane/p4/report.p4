/* Telling the controller. P4Runtime cannot read BMv2's registers, so state leaves as digests. */

const us_t REPORT_EVERY_US = 20000;

register<bit<32>>(1) report_serial;

control Report(in headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    apply {
        bool has_sample = (meta.report.handshake_us | meta.report.client_leg_us |
                           meta.report.leg_us | meta.report.anchor_us) != 0 ||
                          meta.report.is_arrival == 1 || meta.report.edge_flags != 0;
        /* A mouse may end at any packet, and its counts should be exact. */
        bool counts_matter = (meta.segment.length != 0 && meta.own.ELEPHANT == 0) ||
                             (hdr.tcp.isValid() && (hdr.tcp.fin | hdr.tcp.rst) == 1);
        if (!has_sample && !counts_matter && meta.segment.now_us - meta.own.reported_us < REPORT_EVERY_US) {
            return;
        }
        meta.own.reported_us = meta.segment.now_us;
        report_serial.read(meta.report.serial, 0);
        report_serial.write(0, meta.report.serial + 1);
        meta.report.time_us = meta.segment.now_us;
        meta.report.endpoints = meta.segment.endpoints;
        meta.report.cap_scale = meta.peer.has_edge == 1 ? meta.peer.scale : 4w0;
        meta.report.is_quic = meta.segment.is_quic;
        meta.report.tsval = meta.segment.tsval;
        meta.report.tsecr = meta.segment.tsecr;
        meta.report.port = standard.ingress_port;
        meta.report.flags = meta.own.flags;
        meta.report.data_packets = meta.own.data_packets;
        meta.report.data_bytes = meta.own.data_bytes;
        meta.report.window_start_us = meta.own.window_start_us;
        meta.report.window_start_bytes = meta.own.window_start_bytes;
        meta.report.window_us = meta.own.window_us;
        meta.report.window_bytes = meta.own.window_bytes;
        link_delay_sum.read(meta.report.link_delay_sum_us, 0);
        control_bytes.read(meta.report.offered_bytes, meta.report.flow);
        control_last_signal_us.read(meta.report.last_signal_us, meta.report.flow);
        control_served.read(meta.report.served, meta.report.flow);
        link_bytes.read(meta.report.link_bytes, 0);
        link_queue_us.read(meta.report.queue_us, 0);
        link_queue_packets.read(meta.report.queue_packets, 0);
        digest(1, meta.report);
    }
}
