/* Samples of elephants' data packets, as core/arrivals.h. */

const bit<2> ARRIVALS_NEVER = 0;
const bit<2> ARRIVALS_ALWAYS = 2;
const bit<2> REQUEST_ARRIVALS = 1;
const bit<2> REQUEST_NO_ARRIVALS = 2;
const bit<8> ARRIVAL_AFTER_GAP = 1;
const bit<8> ARRIVAL_TIMESTAMP = 2;
const bit<8> ARRIVAL_CE = 4;
const bit<8> ARRIVAL_CWR = 8;

control SampleArrival(in headers_t hdr, inout metadata_t meta) {
    apply {
        bool allowed = meta.settings.arrivals != ARRIVALS_NEVER && meta.own.ELEPHANT == 1 &&
                       meta.advice.arrivals != REQUEST_NO_ARRIVALS;
        if (allowed && (meta.settings.arrivals == ARRIVALS_ALWAYS || meta.peer.last_us == 0 ||
                        meta.advice.arrivals == REQUEST_ARRIVALS)) {
            meta.report.seq = hdr.tcp.seq;
            meta.report.arrival_length = meta.segment.length;
            meta.report.tsval = meta.segment.tsval;
            meta.report.tsecr = meta.segment.tsecr;
            meta.report.arrival_flags = (bit<8>)meta.own.ARRIVAL_GAP * ARRIVAL_AFTER_GAP |
                                        (bit<8>)meta.segment.has_timestamp * ARRIVAL_TIMESTAMP |
                                        (meta.segment.ecn == ECN_CE ? ARRIVAL_CE : 8w0) |
                                        (bit<8>)hdr.tcp.cwr * ARRIVAL_CWR;
            meta.own.ARRIVAL_GAP = 0;
        } else {
            meta.own.ARRIVAL_GAP = 1;
        }
    }
}
