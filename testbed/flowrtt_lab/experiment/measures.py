"""What a trial's packet log says about the far link."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from flowrtt.one_way.arrivals import Floats
from flowrtt_lab.emulator import MARKED, QUEUE_FULL, PacketLog
from flowrtt_lab.experiment.trial import Trial
from flowrtt_lab.history import LinkHistory, warm_up_s
from flowrtt_lab.rates import Rates
from flowrtt_lab.scenario import Scenario

_PAYLOAD_SHARE = 0.95
_SETTLING_BIN_S, _SETTLED_BINS, _SETTLED_WITHIN = 0.25, 8, 0.2


def _capacity(scenario: Scenario) -> Rates:
    return scenario.far.rates or Rates.constant(scenario.far.mbps)


def jain_index(rates: list[float]) -> float:
    return sum(rates) ** 2 / (len(rates) * sum(rate**2 for rate in rates)) if any(rates) else np.nan


def _origins(arrived: PacketLog, left: PacketLog) -> NDArray[np.intp]:
    """For each packet that left the router, the last arrival with its port and number."""
    both = np.concatenate([arrived, left])
    times = np.concatenate([arrived["due_ns"], left["time_ns"]])
    order = np.lexsort((times, both["seq"], both["port"]))
    is_arrival = order < len(arrived)
    latest = np.maximum.accumulate(np.where(is_arrival, np.arange(len(order)), 0))
    origins = np.empty(len(left), np.intp)
    origins[order[~is_arrival] - len(arrived)] = order[latest[~is_arrival]]
    return origins.clip(max=len(arrived) - 1)


@dataclass
class Packets:
    """Times are in seconds."""

    delivered: PacketLog
    times: Floats
    queue_ms: Floats  # in the router and on the far link
    mark_times: Floats
    drop_times: Floats

    @classmethod
    def of(cls, trial: Trial) -> "Packets":
        near, far = (trial.log[trial.log["link"] == link] for link in (0, 1))
        arrived = near[near["fate"] < QUEUE_FULL]
        origins = _origins(arrived, far)
        waited_ns = far["time_ns"] - arrived["due_ns"][origins] + far["queue_ns"]
        never_left = np.delete(arrived, origins)["due_ns"]
        never_left = never_left[never_left < far["time_ns"].max(initial=0) - 200e6]  # not the end
        passed = far["fate"] < QUEUE_FULL
        dropped_ns = np.r_[never_left, far[~passed]["time_ns"]]
        return cls(
            far[passed],
            (far["time_ns"] + far["queue_ns"])[passed] / 1e9,
            waited_ns[passed] / 1e6,
            far[far["fate"] == MARKED]["time_ns"] / 1e9,
            dropped_ns / 1e9,
        )

    def history(self, scenario: Scenario) -> LinkHistory:
        lengths = self.delivered["length"].astype(float)
        return LinkHistory(_capacity(scenario), self.times, lengths, self.queue_ms)

    def mbps_over_time(self, port: int, edges: Floats) -> Floats:
        """That flow's payload, between each two edges."""
        own = self.delivered["port"] == port
        sizes = np.histogram(
            self.times[own], edges, weights=self.delivered["payload"][own].astype(float)
        )[0]
        return np.asarray(sizes * 8e-6 / np.diff(edges))


def _changes(scenario: Scenario) -> list[float]:
    """The seconds after the warm-up at which a flow starts, stops or takes another route."""
    times = {time for flow in scenario.flows for time in (flow.start, flow.stop)}
    times |= {time for flow in scenario.flows for time, _ in flow.near_extra_ms + flow.far_extra_ms}
    return sorted(time for time in times if warm_up_s(scenario.seconds) <= time < scenario.seconds)


def _settling_s(scenario: Scenario, packets: Packets) -> float:
    """The longest time from a change until every bulk flow stays near an equal share of the link
    for two seconds. Infinite if that does not come before the next change.
    """
    waits = []
    for change, following in pairwise([*_changes(scenario), scenario.seconds]):
        edges = np.arange(change, following, _SETTLING_BIN_S)
        bulk = [
            f.port
            for f in scenario.flows
            if not f.burst_bytes and f.start <= change < (f.stop or np.inf)
        ]
        if not bulk or len(edges) <= _SETTLED_BINS:
            continue
        rates = np.array([packets.mbps_over_time(port, edges) for port in bulk])
        fair = _PAYLOAD_SHARE * packets.history(scenario).capacity_mbps(edges) / len(bulk)
        is_fair = (np.abs(rates - fair) < _SETTLED_WITHIN * fair).all(axis=0)
        stays = np.flatnonzero(
            np.convolve(is_fair, np.ones(_SETTLED_BINS), "valid") == _SETTLED_BINS
        )
        waits.append(stays[0] * _SETTLING_BIN_S if stays.size else np.inf)
    return max(waits, default=np.nan)


def measure(scenario: Scenario, trial: Trial) -> dict[str, float]:
    """After the warm-up. NaN stands for a figure that the scenario cannot give."""
    packets = Packets.of(trial)
    start, end = warm_up_s(scenario.seconds), scenario.seconds - 0.2

    def during(times: Floats) -> NDArray[np.bool_]:
        return (start <= times) & (times < end)

    def mbps(sizes: NDArray[np.uint16]) -> float:
        return 8 * int(sizes.sum(dtype=np.int64)) / (end - start) / 1e6

    counted = during(packets.times)
    delivered, delays = packets.delivered[counted], packets.queue_ms[counted]
    bulk = [flow.port for flow in scenario.flows if not flow.burst_bytes]
    rates = {port: mbps(delivered["payload"][delivered["port"] == port]) for port in bulk}
    lasting = {f.port for f in scenario.flows if f.start < start and not 0 < f.stop < end}
    transfers = [1000 * t.seconds for t in trial.transfers if t.start >= start]
    capacity = _capacity(scenario).mean_mbps(start, end)
    median_ms, p95_ms = np.percentile(delays, [50, 95]) if delays.size else (np.nan, np.nan)
    return {
        "Jain": jain_index([rates[port] for port in bulk if port in lasting]),
        "link use %": 100 * mbps(delivered["length"]) / capacity if capacity else np.nan,
        "queue ms": median_ms,
        "queue p95 ms": p95_ms,
        "settles in s": _settling_s(scenario, packets),
        "marks": int(during(packets.mark_times).sum()),
        "drops": int(during(packets.drop_times).sum()),
        "transfer ms": float(np.median(transfers)) if transfers else np.nan,
        **packets.history(scenario).settling(scenario.seconds),
    } | {f"Mb/s {port}": rate for port, rate in rates.items()}
