/* Samples of packets for the one-way estimators, as core/arrivals.h. */

const bit<2> ARRIVALS_IF_ONE_WAY = 1;
const bit<2> ARRIVALS_ALWAYS = 2;
const bit<2> REQUEST_ARRIVALS = 1;
const bit<2> REQUEST_NO_ARRIVALS = 2;
const bit<2> REQUEST_SPIN_ONLY = 3;
const bit<32> TRACKED_SHARE_OF_ELEPHANT = 4;
const bit<8> ARRIVAL_AFTER_GAP = 1;
const bit<8> ARRIVAL_TIMESTAMP = 2;
const bit<8> ARRIVAL_CE = 4;
const bit<8> ARRIVAL_CWR = 8;
const bit<8> ARRIVAL_ECE = 16;
const bit<8> ARRIVAL_AE = 32;
const bit<8> ARRIVAL_SACK = 64;
const bit<8> ARRIVAL_QUIC = 128;

control SampleArrival(in headers_t hdr, inout metadata_t meta, in bool is_alone) {
    apply {
        bool is_wanted = meta.own.ELEPHANT == 1;
        if (is_alone) {
            is_wanted = true;
            meta.own.packets_alone = meta.own.packets_alone |+| 1;
        } else if ((meta.settings.arrivals & ARRIVALS_ALWAYS) == 0) {
            is_wanted = is_wanted && meta.settings.arrivals == ARRIVALS_IF_ONE_WAY &&
                        meta.advice.arrivals == REQUEST_ARRIVALS;
        }
        if (!is_wanted || meta.advice.arrivals == REQUEST_NO_ARRIVALS) {
            meta.own.ARRIVAL_GAP = 1;
            return;
        }
        meta.report.is_arrival = 1;
        meta.report.seq = hdr.tcp.seq;
        meta.report.arrival_length = meta.segment.length;
        meta.report.ack_seq = hdr.tcp.ack_seq;
        meta.report.sack_start = meta.segment.sack_start;
        meta.report.sack_end = meta.segment.sack_end;
        meta.report.arrival_flags = (bit<8>)meta.own.ARRIVAL_GAP * ARRIVAL_AFTER_GAP |
                                    (bit<8>)meta.segment.has_timestamp * ARRIVAL_TIMESTAMP |
                                    (meta.segment.ecn == ECN_CE ? ARRIVAL_CE : 8w0) |
                                    (bit<8>)hdr.tcp.cwr * ARRIVAL_CWR |
                                    (bit<8>)hdr.tcp.ece * ARRIVAL_ECE | (bit<8>)hdr.tcp.ae * ARRIVAL_AE |
                                    (bit<8>)(meta.segment.has_sack & ~meta.segment.has_dsack) * ARRIVAL_SACK;
        meta.own.ARRIVAL_GAP = 0;
    }
}
