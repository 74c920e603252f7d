"""A typed client for the API."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any, Self

import grpc

from flowrtt.common.addresses import DEFAULT_API, api_address, grpc_target, read_pem
from flowrtt.errors import FlowrttError
from flowrtt.export.api.schema import SERVICE, Message, message_class, to_record
from flowrtt.history.calendar import Moment
from flowrtt.history.question import Question
from flowrtt.records import (
    Diagnosis,
    Flow,
    Group,
    Link,
    Period,
    Periodogram,
    PolicyStatus,
    RttHistogram,
    Stats,
    SubnetDiagnosis,
    Summary,
    Totals,
    Update,
)

_LARGEST_PAGE = 10_000


class Client:
    """Asks a running `flowrtt run`. Every failure is a FlowrttError.

    `address` is `unix:PATH` or `HOST:PORT`. For TLS, `ca` is the file of the authority that signed
    the server's certificate, and `cert` and `key` are this client's.
    """

    def __init__(
        self,
        address: str = DEFAULT_API,
        *,
        ca: str | Path | None = None,
        cert: str | Path | None = None,
        key: str | Path | None = None,
        timeout: float = 10,
    ) -> None:
        self._name, self._address, self._timeout = address, api_address(address), timeout
        target = grpc_target(self._address)
        options = [("grpc.enable_http_proxy", 0), ("grpc.max_receive_message_length", 64 << 20)]
        if bool(cert) != bool(key):
            raise FlowrttError("a client certificate needs its key; give both")
        if ca or cert:
            files = (read_pem(path) if path else None for path in (ca, key, cert))
            self._channel = grpc.secure_channel(
                target, grpc.ssl_channel_credentials(*files), options
            )
        else:
            self._channel = grpc.insecure_channel(target, options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def flows(
        self,
        *,
        prefix: str | None = None,
        port: int | None = None,
        flow_class: str | None = None,
        sort: str | None = None,
        limit: int | None = None,
        proto: str | None = None,
        sending: bool = False,
        group: str | None = None,
    ) -> list[Flow]:
        """The flows of the last interval. `sort` is a field, such as `rtt_ms` or `-rtt_ms`.

        `sending` leaves out the directions that only acknowledge.
        """
        if limit is not None and limit < 0:
            raise FlowrttError("the limit must not be negative")
        wanted = {
            "prefix": prefix,
            "port": port,
            "flow_class": flow_class,
            "proto": proto,
            "sending": sending,
            "group": group,
        }
        page_size = min(limit or _LARGEST_PAGE, _LARGEST_PAGE)
        return list(islice(self._pages(filter=wanted, sort=sort, page_size=page_size), limit))

    def flow(
        self, src: str, src_port: int, dst: str, dst_port: int, proto: str | None = None
    ) -> Flow:
        """One flow of the last interval. If several match and `proto` is not given, TCP wins."""
        key = {"src": src, "src_port": src_port, "dst": dst, "dst_port": dst_port}
        return to_record(Flow, self._ask("GetFlow", **key, proto=proto))

    def watch(
        self,
        *,
        prefix: str | None = None,
        port: int | None = None,
        flow_class: str | None = None,
        proto: str | None = None,
        sending: bool = False,
        group: str | None = None,
    ) -> Iterator[Update]:
        """Each interval as it ends, until the controller stops."""
        wanted = {
            "prefix": prefix,
            "port": port,
            "flow_class": flow_class,
            "proto": proto,
            "sending": sending,
            "group": group,
        }
        with self._explaining_errors():
            stream = self._call("WatchFlows", None, filter=wanted)
            try:
                for update in stream:
                    flows = [to_record(Flow, flow) for flow in update.flows]
                    summaries = [to_record(Summary, summary) for summary in update.summaries]
                    yield Update(update.time, flows, summaries, update.lost_intervals)
            finally:
                stream.cancel()

    def totals(self) -> Totals | None:
        """All traffic of the last 30 to 60 s, by side. None if there was none."""
        answer = self._ask("GetGroups", limit=0)
        return to_record(Totals, answer.totals) if answer.HasField("totals") else None

    def groups(self, *, limit: int | None = None) -> list[Group]:
        """The traffic of the last 30 to 60 s for each group of `--groups`, the busiest first."""
        return [to_record(Group, group) for group in self._ask("GetGroups", limit=limit).groups]

    def histograms(self) -> list[RttHistogram]:
        return [to_record(RttHistogram, h) for h in self._ask("GetHistograms").histograms]

    def stats(self) -> Stats:
        return to_record(Stats, self._ask("GetStats"))

    def periodogram(self, flow: Flow) -> Periodogram:
        key = {
            name: getattr(flow, name) for name in ("src", "src_port", "dst", "dst_port", "proto")
        }
        return to_record(Periodogram, self._ask("GetPeriodogram", **key))

    def diagnoses(self) -> list[Diagnosis]:
        """The diagnoses of the live flows. This method and `subnet_diagnoses` need `--loss`."""
        return [to_record(Diagnosis, flow) for flow in self._ask("GetDiagnosis").flows]

    def subnet_diagnoses(self) -> list[SubnetDiagnosis]:
        return [to_record(SubnetDiagnosis, subnet) for subnet in self._ask("GetDiagnosis").subnets]

    def policy(self) -> PolicyStatus:
        return to_record(PolicyStatus, self._ask("GetPolicy"))

    def set_policy(self, name: str = "", /, **parameters: float) -> PolicyStatus:
        """Switches to a built-in policy, or with no name changes the current one's parameters."""
        return to_record(PolicyStatus, self._ask("SetPolicy", name=name, parameters=parameters))

    def set_link_rate(self, rate_bps: float, direction: str | None = None) -> PolicyStatus:
        """Sets the rate as `--link-rate` does. With `--wan`, give "download" or "upload" too."""
        answer = self._ask("SetLinkRate", rate_bps=rate_bps, direction=direction)
        return to_record(PolicyStatus, answer)

    def links(self) -> list[Link]:
        """Each direction that is managed or whose queue is known, over the last second."""
        return [to_record(Link, link) for link in self._ask("GetLinks").links]

    def history(
        self,
        *,
        since: Moment = "24h",
        until: Moment = "now",
        step: str | float | None = None,
        by: str | None = None,
        group: str | None = None,
        host: str | None = None,
    ) -> list[Period]:
        """The history of all traffic, of one `group` or `host`, or of each `by` "group" or "host".

        A time is a datetime, Unix seconds, or text such as "6h" or "yesterday 18:00". `step` is
        seconds, or text such as "5m"; without it, the whole time is one step. It needs `--history`.
        """
        asked = asdict(Question.of(since, until, step, by, group, host))
        return [to_record(Period, period) for period in self._ask("GetHistory", **asked).periods]

    def link_history(
        self, *, since: Moment = "24h", until: Moment = "now", step: str | float | None = None
    ) -> list[Link]:
        """The means of each direction of the link in each step, whose end is their `time`."""
        asked = asdict(Question.of(since, until, step))
        return [to_record(Link, link) for link in self._ask("GetLinkHistory", **asked).links]

    def _pages(self, **request: Any) -> Iterator[Flow]:
        token = None
        while token != "":
            page = self._ask("ListFlows", page_token=token, **request)
            yield from (to_record(Flow, flow) for flow in page.flows)
            token = page.next_page_token

    def _ask(self, method: str, /, **request: Any) -> Message:
        with self._explaining_errors():
            return self._call(method, self._timeout, **request)

    def _call(self, name: str, timeout: float | None, /, **fields: Any) -> Any:
        method = SERVICE.methods_by_name[name]
        request, response = message_class(method.input_type), message_class(method.output_type)
        try:
            message = request(**fields)
        except (ValueError, TypeError) as error:
            raise FlowrttError(f"a value is of the wrong type or out of range: {error}") from None
        kind: Any = (
            self._channel.unary_stream if method.server_streaming else self._channel.unary_unary
        )
        path = f"/{SERVICE.full_name}/{name}"
        return kind(path, request.SerializeToString, response.FromString)(message, timeout=timeout)

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
                raise FlowrttError(f"no answer from {self._name}; {self._hint()}") from None
            raise FlowrttError(error.details()) from None

    def _hint(self) -> str:
        if not isinstance(self._address, Path):
            return "is `flowrtt run` listening there, and do the TLS settings match?"
        if os.path.exists(self._address) and not os.access(self._address, os.W_OK):
            return "you may not open it: use sudo, or join the group given to --api-group"
        return "is `flowrtt run` running, with the same --api?"
