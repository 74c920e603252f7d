"""Prometheus metrics."""

import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

import flowrtt
from flowrtt.common.addresses import HostPort
from flowrtt.controller import Controller
from flowrtt.errors import FlowrttError
from flowrtt.export.http_server import BoundedServer
from flowrtt.export.latest import LatestResults
from flowrtt.export.metrics.families import add_histogram, gauge
from flowrtt.export.metrics.faults import sides_and_groups, subnet_diagnoses
from flowrtt.export.metrics.links import access_link, policy_state
from flowrtt.methods import PROTOCOLS
from flowrtt.rows.arrays import Rows, as_rows
from flowrtt.rows.names import CLASS_NAMES


def _build_information() -> Metric:
    labels = {
        "version": flowrtt.__version__,
        "python": platform.python_version(),
        "kernel": platform.release(),
    }
    return gauge("build_info", "Always 1.", list(labels), [(list(labels.values()), 1)])


class _Metrics(Collector):
    def __init__(self, latest: LatestResults, controller: Controller) -> None:
        self._latest, self._controller = latest, controller

    def collect(self) -> Iterator[Metric]:
        yield from sides_and_groups(self._latest, self._controller)
        yield from self._flows()
        yield from self._counters()
        yield from subnet_diagnoses(self._controller.diagnoser)
        yield _build_information()
        if manager := self._controller.queue_manager:
            yield from policy_state(manager.status())
        yield from access_link(self._controller)

    def _flows(self) -> Iterator[Metric]:
        rtts = HistogramMetricFamily(
            "flowrtt_rtt_seconds",
            "Round-trip time: one value for each flow that sent data in an interval.",
            labels=["interface", "leg", "subnet"],
        )
        for series in self._latest.histograms.snapshot(with_retired=False):
            add_histogram(rtts, [series.interface, series.leg, series.subnet], series.histogram)
        yield rtts

        rows = as_rows(self._latest.last_interval()[1].flow_rows)
        flows = GaugeMetricFamily("flowrtt_flows", "Active in the last interval.", labels=["class"])
        for number, name in enumerate(CLASS_NAMES):
            flows.add_metric([name], int((rows["elephant"] == number).sum()))
        yield flows
        yield from self._protocols(rows)

    def _protocols(self, rows: Rows) -> Iterator[Metric]:
        rtts = HistogramMetricFamily(
            "flowrtt_protocol_rtt_seconds",
            "As flowrtt_rtt_seconds, by protocol.",
            labels=["proto", "leg"],
        )
        for labels, histogram in self._latest.histograms.by_protocol().items():
            add_histogram(rtts, list(labels), histogram)
        flows = GaugeMetricFamily(
            "flowrtt_protocol_flows", "Active in the last interval.", labels=["proto"]
        )
        for number, name in enumerate(PROTOCOLS):
            flows.add_metric([name], int((rows["protocol"] == number).sum()))
        yield from (rtts, flows)

    def _counters(self) -> Iterator[Metric]:
        stats = self._controller.stats()
        delay = HistogramMetricFamily(
            "flowrtt_link_delay_seconds", "From a data packet to its ACK, over all flows."
        )
        add_histogram(delay, [], stats.link_delay)
        yield delay

        skipped = CounterMetricFamily(
            "flowrtt_packets_skipped", "Packets that passed unmeasured.", labels=["reason"]
        )
        for reason, count in stats.skipped.items():
            skipped.add_metric([reason], count)
        yield skipped

        latest = self._latest
        for name, value, meaning in (
            ("packets", stats.packets, "Packets seen."),
            ("tcp_packets", stats.tcp_packets, "TCP packets measured."),
            ("quic_packets", stats.quic_packets, "QUIC datagrams measured."),
            ("icmp_packets", stats.icmp_packets, "Echo requests and replies measured."),
            ("samples_lost", stats.samples_lost, "Samples that never reached the controller."),
            ("detached_seconds", stats.detached_s, "Time in which an interface was not watched."),
            ("flows_evicted", stats.flows_evicted, "Live connections pushed out of the table."),
            ("flows_shed", stats.flows_shed, "One-way flows left without an estimator."),
            ("sampled_packets", stats.sampled_packets, "Data of flows that are mostly unseen."),
            ("packets_marked", stats.marked, "Marked by the policy, or would be in a dry run."),
            ("packets_dropped", stats.dropped, "Dropped by the policy, or would be in a dry run."),
            ("windows_capped", stats.capped, "ACKs whose window was lowered, or would be."),
            ("packets_overflowed", stats.overflowed, "Dropped because a real queue was full."),
            ("ipfix_records_lost", latest.ipfix_records_lost, "Records that could not be sent."),
            ("history_lost_seconds", 60 * latest.history_minutes_lost(), "History not saved."),
            ("api_intervals_lost", latest.intervals_lost, "Intervals that slow clients lost."),
            ("api_records_dropped", latest.rows_dropped, "Records that the API had no room for."),
        ):
            yield CounterMetricFamily(f"flowrtt_{name}", meaning, value)


@contextmanager
def serve_metrics(
    address: HostPort, latest: LatestResults, controller: Controller
) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(_Metrics(latest, controller))
    ProcessCollector(registry=registry)
    try:
        server = BoundedServer(address, make_wsgi_app(registry))
    except OSError as error:
        raise FlowrttError(
            f"cannot serve metrics on {address}: {error.strerror}; choose another --metrics"
        ) from None
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
