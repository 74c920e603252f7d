"""What a trial's packet log says about the far link."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowrtt.one_way.estimator import Floats
from flowrtt_lab.emulator import MARKED, QUEUE_FULL, PacketLog
from flowrtt_lab.experiment.trial import Trial
from flowrtt_lab.scenario import Scenario


def warm_up_s(scenario: Scenario) -> float:
    return min(10, scenario.seconds / 3)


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


def measure(scenario: Scenario, trial: Trial) -> dict[str, float]:
    """After the warm-up. NaN stands for a figure that the scenario cannot give."""
    packets = Packets.of(trial)
    start, end = warm_up_s(scenario), scenario.seconds - 0.2

    def during(times: Floats) -> NDArray[np.bool_]:
        return (start <= times) & (times < end)

    def mbps(sizes: NDArray[np.uint16]) -> float:
        return 8 * int(sizes.sum(dtype=np.int64)) / (end - start) / 1e6

    counted = during(packets.times)
    delivered, delays = packets.delivered[counted], packets.queue_ms[counted]
    bulk = [flow.port for flow in scenario.flows if not flow.burst_bytes]
    rates = {port: mbps(delivered["payload"][delivered["port"] == port]) for port in bulk}
    transfers = [1000 * t.seconds for t in trial.transfers if t.start >= start]
    median_ms, p95_ms = np.percentile(delays, [50, 95]) if delays.size else (np.nan, np.nan)
    return {
        "Jain": jain_index(list(rates.values())),
        "link use %": 100 * mbps(delivered["length"]) / scenario.far.mbps,
        "queue ms": median_ms,
        "queue p95 ms": p95_ms,
        "marks": int(during(packets.mark_times).sum()),
        "drops": int(during(packets.drop_times).sum()),
        "transfer ms": float(np.median(transfers)) if transfers else np.nan,
    } | {f"Mb/s {port}": rate for port, rate in rates.items()}
