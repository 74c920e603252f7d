/* The stages that a QUIC datagram goes through, as core/datagrams.h and core/spin.h. */

const bit<32> LARGE_DATAGRAM = 200;
const bit<32> FULL_DATAGRAM = 1150;
const us_t ALONE_AFTER_US = 3000000;
const bit<8> SPIN_VALUE = 1;
const bit<8> SPIN_AFTER_FULL = 2;
const bit<8> SPIN_LONGEST_AFTER_FULL = 4;
const bit<8> SPIN_ON_DATA = 8;
const bit<8> SPIN_STARTED = 16;
const bit<8> SPIN_IS_ALONE = 32;

/* After LookUp. Leaves is_tracked set only if the datagram is to be tracked. */
control OpenDatagramFlow(inout metadata_t meta) {
    InheritCounts() inherit;
    apply {
        bool is_short = DATAGRAM_HAS(QUIC_SHORT);
        bool is_foreign = meta.segment.kind == QUIC_ITS_PORT;
        bool is_over = meta.rank == RANK_FREE || (!is_short && !is_foreign &&
            meta.segment.now_us - MAX(meta.own.last_us, meta.peer.last_us) > CLOSED_LINGER_US);
        if (meta.is_tracked && !is_over && !is_foreign) {
            return;
        }
        prelude_t prelude;
        bit<32> index;
        bool is_new;
        bool deserves_slot = false;
        PRELUDE_FIELDS(PRELUDE_CLEAR)
        FindPrelude.apply(meta, prelude, index, is_new);
        if (is_foreign || (is_new && is_short && !DATAGRAM_HAS(QUIC_ITS_PORT) && !meta.is_tracked)) {
            if (!is_new && prelude.stage == QUIC_UNOPENED) {
                prelude_tag.write(index, 0);
            }
            meta.outcome = OUTCOME_NOT_TCP;
            meta.is_tracked = false;
            return;
        }
        FollowQuicPrelude.apply(meta, prelude, deserves_slot);
        if (deserves_slot) {
            TakeSlot.apply(meta);
        } else {
            CountInPrelude.apply(meta, prelude);
            meta.outcome = is_short && prelude.stage == QUIC_UNOPENED ? OUTCOME_NOT_TCP : OUTCOME_QUIC;
            meta.is_tracked = false;
        }
        if (meta.is_tracked) {
            inherit.apply(prelude, meta.segment.side, meta.segment.now_us, meta.own);
            inherit.apply(prelude, ~meta.segment.side, meta.segment.now_us, meta.peer);
            store_flow(meta.peer, meta.report.flow ^ 1);
            ReportQuicHandshake.apply(meta, prelude);
            prelude.tag = 0;
            prelude.last_us = 0;
        }
        store_prelude(prelude, index);
    }
}

control WatchSpin(inout metadata_t meta) {
    apply {
        bit<32> gap_us = (bit<32>)MIN(meta.segment.now_us - meta.own.last_us, 48w0xffffffff);
        bit<8> flags = meta.own.spin_flags;
        bit<8> value = (bit<8>)meta.segment.start[61:61];
        if (gap_us > meta.own.longest_gap_us) {
            meta.own.longest_gap_us = gap_us;
            flags = flags & SPIN_AFTER_FULL != 0 ? flags | SPIN_LONGEST_AFTER_FULL
                                                 : flags & ~SPIN_LONGEST_AFTER_FULL;
        }
        if (flags & SPIN_STARTED != 0 && flags & SPIN_VALUE != value) {
            meta.report.edge_flags = (flags ^ SPIN_VALUE) |
                (meta.segment.length >= LARGE_DATAGRAM ? SPIN_ON_DATA : 8w0) |
                (meta.own.last_us |-| meta.peer.last_us > ALONE_AFTER_US ? SPIN_IS_ALONE : 8w0);
            meta.report.gap_us = gap_us;
            meta.report.longest_gap_us = meta.own.longest_gap_us;
            meta.report.run_datagrams = meta.own.run_datagrams;
            meta.own.longest_gap_us = 0;
            meta.own.run_datagrams = 0;
        }
        meta.own.run_datagrams = meta.own.run_datagrams + 1;
        meta.own.spin_flags = flags & SPIN_LONGEST_AFTER_FULL | SPIN_STARTED | value |
                              (meta.segment.length >= FULL_DATAGRAM ? SPIN_AFTER_FULL : 8w0);
    }
}

control TrackDatagram(inout metadata_t meta) {
    apply {
        meta.own.data_packets = meta.own.data_packets + 1;
        meta.own.data_bytes = meta.own.data_bytes + (bit<64>)meta.segment.length;
        if (meta.own.ELEPHANT == 0 && meta.segment.length >= LARGE_DATAGRAM) {
            meta.own.large_datagrams = meta.own.large_datagrams + 1;
            meta.own.ELEPHANT = meta.own.large_datagrams >= meta.settings.elephant_packets ? 1w1 : 1w0;
        }
        if (meta.settings.exact_matching == 1 && DATAGRAM_HAS(QUIC_SHORT) && meta.advice.ignores_spin == 0) {
            WatchSpin.apply(meta);
        }
        bool is_wanted = meta.settings.arrivals == ARRIVALS_ALWAYS && meta.own.ELEPHANT == 1;
        if ((meta.settings.arrivals & ARRIVALS_IF_ONE_WAY) != 0) {
            is_wanted = meta.advice.arrivals != REQUEST_SPIN_ONLY &&
                        meta.own.data_packets + meta.peer.data_packets >
                            (bit<64>)(meta.settings.elephant_packets / TRACKED_SHARE_OF_ELEPHANT);
        }
        is_wanted = is_wanted && meta.advice.arrivals != REQUEST_NO_ARRIVALS;
        if (is_wanted) {
            meta.report.is_arrival = 1;
            meta.report.arrival_length = meta.segment.length;
            meta.report.ack_seq = (bit<32>)meta.segment.side;
            meta.report.arrival_flags = ARRIVAL_QUIC | (bit<8>)meta.own.ARRIVAL_GAP * ARRIVAL_AFTER_GAP;
        }
        meta.own.ARRIVAL_GAP = is_wanted ? 1w0 : 1w1;
        meta.own.last_us = meta.segment.now_us;
    }
}
