/* Exact two-way matching with one probe in each direction, as core/exact.h. */

const bit<2> PROBE_NONE = 0;
const bit<2> PROBE_DATA = 1;
const bit<2> PROBE_ECHO = 2;
const us_t USUAL_LEG_US = 5000000;
const us_t PAUSE_US = 200000;
const us_t LONGEST_PICK_US = 400000;

/* Sets `link_delay_us` if the sample belongs in the link's histogram. */
control AnswerProbe(in headers_t hdr, inout metadata_t meta, inout bit<32> link_delay_us) {
    apply {
        bit<32> awaited = meta.peer.probe_awaits;
        bool has_timestamp = meta.segment.has_timestamp == 1;
        bool valid;
        if (meta.peer.probe_kind == PROBE_ECHO) {
            if (!has_timestamp || BEFORE(meta.segment.tsecr, awaited)) {
                return;
            }
            valid = meta.segment.tsecr == awaited && meta.seen.new_data;
        } else if (BEFORE(hdr.tcp.ack_seq, awaited)) {
            if (meta.segment.has_sack == 0 || !BEFORE(meta.segment.sack_start, awaited) ||
                BEFORE(meta.segment.sack_end, awaited)) {
                return;
            }
            valid = true;
        } else {
            bool misses_packets = meta.peer.PAUSED == 1 || meta.peer.holes != 0 ||
                                  BEFORE(meta.peer.next_seq, hdr.tcp.ack_seq);
            bool is_for_later_data = has_timestamp ? BEFORE(meta.peer.probe_detail, meta.segment.tsecr)
                                                   : misses_packets && hdr.tcp.ack_seq != awaited;
            valid = BEFORE(meta.peer.recover_seq, awaited) && !is_for_later_data;
        }
        flow_probe_kind.write(meta.report.flow ^ 1, PROBE_NONE);
        us_t delay_us = meta.segment.now_us - meta.peer.probe_us;
        if (!valid || delay_us > USUAL_LEG_US) {
            return;
        }

        meta.report.leg_us = MAX((bit<32>)delay_us, 32w1);
        meta.report.max_hold_us = (bit<32>)MIN(delay_us, meta.segment.now_us - meta.own.last_us);
        meta.report.leg_flags = (has_timestamp ? LEG_TIMESTAMP : 8w0) |
                                (meta.segment.length != 0 ? LEG_PIGGYBACKED : 8w0);
        if (meta.peer.probe_kind == PROBE_ECHO) {
            meta.report.leg_flags = meta.report.leg_flags | LEG_OF_ACK;
            if (meta.peer.probe_detail != 0) {
                meta.report.max_hold_us = MIN(meta.report.max_hold_us, meta.peer.probe_detail);
            }
        } else {
            if (meta.settings.ale_kind == ALE_OFF || meta.own.ANSWERED == 1) {
                link_delay_us = meta.report.leg_us;
            }
            meta.own.ANSWERED = 1;
        }
    }
}

control KeepProbing(in headers_t hdr, inout metadata_t meta) {
    action start_probe(in bit<2> kind, in bit<32> awaited, in bit<32> detail) {
        meta.own.probe_kind = kind;
        meta.own.probe_awaits = awaited;
        meta.own.probe_detail = detail;
        meta.own.probe_us = meta.segment.now_us;
    }
    apply {
        bit<2> kind = meta.own.probe_kind;
        us_t age_us = meta.segment.now_us - meta.own.probe_us;
        bool due = meta.own.probe_us == 0 ||
                   age_us > (kind == PROBE_NONE ? meta.settings.probe_gap_us : USUAL_LEG_US);
        if (meta.seen.new_data) {
            bool already_acked = meta.peer.last_us != 0 && !BEFORE(meta.peer.ack_seq, meta.segment.end_seq);
            bool is_fair_pick = meta.own.ELEPHANT == 0 || age_us > LONGEST_PICK_US ||
                                (bit<32>)meta.own.data_packets * 0x9e3779b9 < 0x1fffffff;
            if ((due || kind == PROBE_ECHO) && !already_acked && is_fair_pick) {
                meta.own.PAUSED = 0;
                start_probe(PROBE_DATA, meta.segment.end_seq, meta.segment.tsval);
            } else if (meta.segment.now_us - meta.own.last_us > PAUSE_US) {
                meta.own.PAUSED = 1;
            }
        } else if (meta.seen.retransmission) {
            if (kind == PROBE_DATA && meta.own.probe_awaits - 1 - hdr.tcp.seq <= meta.segment.length) {
                meta.own.probe_kind = PROBE_NONE;
            }
        } else if (meta.seen.new_tsval && meta.segment.has_timestamp == 1) {
            if (due && meta.peer.data_packets != 0 && (meta.seen.new_ack || meta.segment.has_sack == 1)) {
                start_probe(PROBE_ECHO, meta.segment.tsval, 0);
            } else if (kind == PROBE_ECHO && meta.own.probe_detail == 0) {
                meta.own.probe_detail = (bit<32>)age_us;
            }
        }
    }
}
