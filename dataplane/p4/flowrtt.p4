/* flowrtt for BMv2's v1model. With -DFORWARD_ONLY it is the baseline for its own cost. */
#include <core.p4>
#include <v1model.p4>

#include "types.p4"

#include "parse_datagram.p4"
#include "parse.p4"
#include "forward.p4"
#include "hash.p4"
#include "flows.p4"
#include "anchors.p4"
#include "handshake.p4"
#include "histogram.p4"
#include "ale.p4"
#include "exact.p4"
#include "rate.p4"
#include "arrivals.p4"
#include "preludes.p4"
#include "quic_handshake.p4"
#include "datagrams.p4"
#include "aqm.p4"
#include "windows.p4"
#include "report.p4"

/* The stages of a TCP segment, as core/pipeline.h. */
control TrackSegment(in headers_t hdr, inout metadata_t meta) {
    apply {
        if (hdr.tcp.syn == 1) {
            RememberSyn.apply(hdr, meta);
            if (meta.is_tracked) {
                NoteSyn.apply(hdr, meta);
                store_flow(meta.own, meta.report.flow);
            }
            meta.is_tracked = false;
            return;
        }
        if (meta.outcome == OUTCOME_TABLE_FULL) { /* ALE needs no state */
            clear_flow(meta.own);
            clear_flow(meta.peer);
        } else if (!meta.is_tracked) {
            return;
        }
        CompareWithFlow.apply(hdr, meta);
        if (hdr.tcp.ack == 1 && hdr.tcp.rst == 0) {
            bit<32> link_delay_us = 0;
            if (meta.is_tracked && meta.seen.first_packet) {
                FinishHandshake.apply(hdr, meta);
            }
            if (meta.settings.ale_kind != ALE_OFF) {
                Ale.apply(hdr, meta, link_delay_us);
            }
            if (meta.settings.exact_matching == 1) {
                if (meta.peer.probe_kind != PROBE_NONE) {
                    AnswerProbe.apply(hdr, meta, link_delay_us);
                }
                KeepProbing.apply(hdr, meta);
            }
            if (link_delay_us != 0) {
                RecordLinkDelay.apply(link_delay_us);
            }
        }
        if (!meta.is_tracked) {
            return;
        }
        bool is_alone = (meta.settings.arrivals & ARRIVALS_IF_ONE_WAY) != 0 && meta.peer.last_us == 0;
        if (meta.segment.length != 0 || is_alone) {
            if (meta.segment.length != 0) {
                MeasureRate.apply(meta);
                CountData.apply(meta);
            }
            if (hdr.tcp.rst == 0) {
                if (is_alone && meta.own.ELEPHANT == 0 &&
                    (bit<32>)meta.own.packets_alone <= meta.settings.elephant_packets) {
                    SearchForAnchors.apply(meta);
                }
                SampleArrival.apply(hdr, meta, is_alone);
            }
        }
        if (hdr.tcp.rst == 1) {
            meta.own.RESET = 1;
        } else {
            AdvanceFlow.apply(hdr, meta.segment, meta.seen, meta.own);
        }
    }
}

control Observe(inout headers_t hdr, inout metadata_t meta, in standard_metadata_t standard) {
    action advise(bit<32> rtt_us, bit<2> arrivals, bit<1> ignores_spin, bit<32> min_rate,
                  bit<32> min_queue_us, bit<16> probability, bit<4> flags, bit<8> serial,
                  bit<32> peers_window) {
        meta.advice = {rtt_us, arrivals, ignores_spin, min_rate, min_queue_us, probability, flags, serial,
                       peers_window};
    }
    table advice {
        key = {
            meta.report.flow: exact @name("flow");
            meta.report.generation: exact @name("generation");
        }
        actions = { advise; }
        size = 2 * SLOTS;
    }

    apply {
        Identify.apply(hdr, meta);
        LookUp.apply(meta);
        if (meta.segment.is_quic == 1) {
            OpenDatagramFlow.apply(meta);
        } else {
            OpenIfNew.apply(hdr, meta);
        }
        if (meta.is_tracked) {
            advice.apply();
            if (meta.own.reported_us == 0) { /* the slot's last tenant left these */
                control_bytes.write(meta.report.flow, 0);
                control_last_signal_us.write(meta.report.flow, 0);
            }
        }
        if (meta.segment.is_quic == 0) {
            TrackSegment.apply(hdr, meta);
        } else if (meta.is_tracked) {
            MeasureRate.apply(meta);
            TrackDatagram.apply(meta);
        }
        if (meta.is_tracked) {
            if (meta.segment.is_quic == 0) {
                CapWindow.apply(hdr, meta, standard);
            }
            Report.apply(hdr, meta, standard);
            store_flow(meta.own, meta.report.flow);
        }
    }
}

#define PARAMETER(T, name) T name,
#define ASSIGN(T, name) meta.settings.name = name;

control FlowrttIngress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    action configure(SETTINGS_FIELDS(PARAMETER) bit<1> test_clock) {
        SETTINGS_FIELDS(ASSIGN)
        /* Never near 0, which means "not yet". Tests put the time in the destination address. */
        meta.segment.now_us = test_clock == 1 ? hdr.ethernet.dst
                                              : standard.ingress_global_timestamp + (1 << 40);
    }
    table settings {
        actions = { configure; }
    }

    apply {
        Forward.apply(hdr, standard);
#ifndef FORWARD_ONLY
        settings.apply();
        if (meta.segment.now_us != 0) {
            MakeSegment.apply(hdr, meta, standard);
            if (meta.outcome == OUTCOME_TCP || meta.outcome == OUTCOME_QUIC) {
                Observe.apply(hdr, meta, standard);
            }
            outcomes.count(meta.outcome);
        }
#endif
    }
}

control FlowrttEgress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t standard) {
    apply {
        if (standard.egress_port == standard.ingress_port) {
            mark_to_drop(standard);
        } else {
#ifndef FORWARD_ONLY
            Enforce.apply(hdr, meta, standard);
#endif
        }
    }
}

control NoChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}

V1Switch(Parse(), NoChecksums(), FlowrttIngress(), FlowrttEgress(), NoChecksums(), Deparse()) main;
