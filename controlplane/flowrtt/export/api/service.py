"""The API's methods. Each returns the fields of its response."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import grpc

from flowrtt.aqm.manager import QueueManager
from flowrtt.controller import Controller
from flowrtt.errors import FlowrttError
from flowrtt.export.api.schema import Message, to_fields
from flowrtt.export.latest import LatestResults
from flowrtt.history.question import Question
from flowrtt.records import endpoint
from flowrtt.rows.arrays import Rows, as_rows
from flowrtt.rows.names import GroupNames
from flowrtt.rows.report import Report
from flowrtt.rows.selection import Filter, busiest_groups, in_prefix, order

if TYPE_CHECKING:
    from flowrtt.history.recorder import Recorder

MAX_WATCHERS = 16
_PAGE_SIZE, _LARGEST_PAGE = 1000, 10_000
_PAGED_INTERVALS = 2

Fields = dict[str, Any]


def _filter(message: Message, names: GroupNames) -> Filter:
    port = message.port if message.HasField("port") else None
    return Filter(
        message.prefix,
        port,
        message.flow_class,
        message.proto,
        message.sending,
        names.number_of(message.group),
    )


def _question(message: Message) -> Question:
    given: Fields = {"since": 0, "until": 0}
    return Question(**given | {field.name: value for field, value in message.ListFields()})


def _flows(report: Report, rows: Rows) -> list[Fields]:
    return [to_fields(flow) for flow in replace(report, flow_rows=rows.tobytes()).flows()]


def _updates(report: Report, wanted: Filter) -> Iterator[Fields]:
    flows = wanted.apply(as_rows(report.flow_rows))
    summaries = replace(wanted, sending=False).apply(as_rows(report.summary_rows, "summary_row"))
    for first in range(0, max(len(flows), len(summaries), 1), _PAGE_SIZE):
        page = slice(first, first + _PAGE_SIZE)
        ended = replace(report, summary_rows=summaries[page].tobytes()).summaries()
        yield {
            "time": report.time,
            "flows": _flows(report, flows[page]),
            "summaries": map(to_fields, ended),
        }


class Service:
    def __init__(
        self, latest: LatestResults, controller: Controller, recorder: "Recorder | None" = None
    ) -> None:
        self._latest, self._controller, self._recorder = latest, controller, recorder
        self._history_turn = threading.Lock()  # one question at a time bounds the memory
        self._watchers = threading.Semaphore(MAX_WATCHERS)
        self._paged: dict[int, Report] = {}  # intervals that a client is part-way through
        self._paged_lock = threading.Lock()

    def list_flows(self, request: Message, context: grpc.ServicerContext) -> Fields:
        number, report, first = self._resume(request.page_token, context)
        rows = _filter(request.filter, self._controller.labels.groups).apply(
            as_rows(report.flow_rows)
        )
        end = first + min(request.page_size or _PAGE_SIZE, _LARGEST_PAGE)
        page = _flows(report, rows[order(rows, request.sort)[first:end]])
        if end >= len(rows):
            return {"flows": page, "total": len(rows)}
        with self._paged_lock:
            self._paged.pop(number, None)
            self._paged = dict([*self._paged.items(), (number, report)][-_PAGED_INTERVALS:])
        return {"flows": page, "total": len(rows), "next_page_token": f"{number}:{end}"}

    def get_flow(self, key: Message, context: grpc.ServicerContext) -> Fields:
        return _flows(*self._find(key, context))[0]

    def watch_flows(self, request: Message, context: grpc.ServicerContext) -> Iterator[Fields]:
        wanted = _filter(request.filter, self._controller.labels.groups)
        if not self._watchers.acquire(blocking=False):
            why = f"{MAX_WATCHERS} clients are watching already; close one, or list the flows"
            context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, why)
        try:
            self._latest.is_watched = True
            number, report = self._latest.last_interval()
            wanted.apply(as_rows(report.flow_rows)[:0])  # a bad filter fails now
            while context.is_active():
                if found := self._latest.after(number, timeout_s=1):
                    lost, (number, report) = found[0] - number - 1, found
                    for update in _updates(report, wanted):
                        yield update | {"lost_intervals": lost}
                        lost = 0
                elif self._latest.closed:
                    return
        finally:
            self._watchers.release()

    def get_histograms(self, _: Message, context: grpc.ServicerContext) -> Fields:
        return {"histograms": map(to_fields, self._latest.histograms.snapshot())}

    def get_stats(self, _: Message, context: grpc.ServicerContext) -> Fields:
        return to_fields(self._controller.stats())

    def get_periodogram(self, key: Message, context: grpc.ServicerContext) -> Fields:
        _, rows = self._find(key, context)
        flow_id = int(rows["id"][0])
        if self._controller.settings.method == "auto" and len(Filter(proto="quic").apply(rows)):
            flow_id &= ~1  # QUIC's two directions share the tracker of side 0
        periodogram = self._controller.one_way.periodogram(flow_id)
        if not periodogram:
            context.abort(
                grpc.StatusCode.FAILED_PRECONDITION,
                "this flow has too few arrival samples: they are taken of one-way elephants, "
                "or of all elephants with --method lomb",
            )
        return to_fields(periodogram)

    def get_diagnosis(self, _: Message, context: grpc.ServicerContext) -> Fields:
        if not self._controller.settings.analyses_loss:
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, "start the controller with --loss")
        diagnoser = self._controller.diagnoser
        rows = as_rows(diagnoser.live_rows(), "diagnosis_row")
        largest = rows[rows["data_packets"].argsort()[::-1][:_LARGEST_PAGE]].tobytes()
        report, names = self._latest.last_interval()[1], self._controller.labels.groups
        flows = replace(report, diagnosis_rows=largest, group_names=names).diagnoses()
        return {"flows": map(to_fields, flows), "subnets": map(to_fields, diagnoser.subnets())}

    def get_groups(self, request: Message, context: grpc.ServicerContext) -> Fields:
        recent = self._controller.recent()
        rows = busiest_groups(
            recent.group_rows, request.limit if request.HasField("limit") else None
        )
        totals, groups = recent.totals(), replace(recent, group_rows=rows).groups()
        return {"totals": to_fields(totals) if totals else None, "groups": map(to_fields, groups)}

    def get_policy(self, _: Message, context: grpc.ServicerContext) -> Fields:
        return to_fields(self._manager(context).status())

    def set_policy(self, request: Message, context: grpc.ServicerContext) -> Fields:
        self._manager(context).policy.switch(request.name, dict(request.parameters))
        return self.get_policy(request, context)

    def set_link_rate(self, request: Message, context: grpc.ServicerContext) -> Fields:
        self._manager(context).set_link_rate(request.rate_bps, request.direction or None)
        return self.get_policy(request, context)

    def get_links(self, _: Message, context: grpc.ServicerContext) -> Fields:
        return {"links": map(to_fields, self._controller.links())}

    def get_history(self, request: Message, context: grpc.ServicerContext) -> Fields:
        with self._history_turn:
            periods = self._history(context).periods(_question(request))
        return {"periods": map(to_fields, periods)}

    def get_link_history(self, request: Message, context: grpc.ServicerContext) -> Fields:
        with self._history_turn:
            return {"links": map(to_fields, self._history(context).links(_question(request)))}

    def _history(self, context: grpc.ServicerContext) -> "Recorder":
        if not self._recorder:
            why = "this controller keeps no history; start it with --history FOLDER"
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, why)
        return self._recorder

    def _manager(self, context: grpc.ServicerContext) -> QueueManager:
        if not self._controller.queue_manager:
            why = "this controller only watches; start it with --aqm, if only --aqm none"
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, why)
        return self._controller.queue_manager

    def _resume(self, token: str, context: grpc.ServicerContext) -> tuple[int, Report, int]:
        if not token:
            return *self._latest.last_interval(), 0
        number, _, first = token.partition(":")
        if not (number.isdecimal() and first.isdecimal() and len(token) < 32):
            raise FlowrttError("this page token is not ours; pass on next_page_token unchanged")
        report = self._paged.get(int(number))
        if not report:
            context.abort(grpc.StatusCode.ABORTED, "this page has expired; start from the first")
        return int(number), report, int(first)

    def _find(self, key: Message, context: grpc.ServicerContext) -> tuple[Report, Rows]:
        _, report = self._latest.last_interval()
        rows = Filter(proto=key.proto).apply(as_rows(report.flow_rows))
        rows = rows[(rows["src_port"] == key.src_port) & (rows["dst_port"] == key.dst_port)]
        rows = rows[in_prefix(rows["src"], key.src) & in_prefix(rows["dst"], key.dst)]
        if not len(rows):
            name = f"{endpoint(key.src, key.src_port)} > {endpoint(key.dst, key.dst_port)}"
            context.abort(grpc.StatusCode.NOT_FOUND, f"{name} sent nothing in the last interval")
        return report, rows[rows["protocol"] == rows["protocol"].min()][-1:]  # TCP comes first
