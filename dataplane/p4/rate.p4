/* Bytes and time of the last window of one RTT, as core/rate.h. The controller divides. */

const bit<32> ASSUMED_RTT_US = 100000;

control MeasureRate(inout metadata_t meta) {
    apply {
        bit<32> span_us = (bit<32>)(meta.segment.now_us - meta.own.window_start_us);
        bit<32> window_us = meta.advice.rtt_us;
        if (window_us == 0 && meta.settings.aqm == 1) { /* a verdict may depend on the rate */
            window_us = ASSUMED_RTT_US;
        }
        if (meta.own.data_packets != 0) {
            if (window_us == 0 || span_us < window_us) {
                return;
            }
            meta.own.window_us = span_us;
            meta.own.window_bytes = (bit<32>)meta.own.data_bytes - meta.own.window_start_bytes;
        }
        meta.own.window_start_us = meta.segment.now_us;
        meta.own.window_start_bytes = (bit<32>)meta.own.data_bytes;
    }
}
