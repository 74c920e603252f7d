"""The scenarios that accuracy is measured on: Carra et al.'s four, and random ones."""

import math
import random
from collections.abc import Callable
from dataclasses import replace

from flowrtt_lab.scenario import Link, Scenario, Sender, extra

SECONDS = 40
MIN_RTT_MS, MAX_RTT_MS = 5, 400

# Their Table 1: other flows from the source and from the cross machine, and the two jitters.
_CARRA = {"exp1": (0, 12, 5, 5), "exp2": (2, 6, 5, 5), "exp3": (3, 9, 5, 5), "exp4": (3, 9, 40, 20)}


def carra_experiments() -> dict[str, Scenario]:
    """The emulator has one jitter for a link, so all flows get the mean of the paper's two."""
    scenarios = {}
    for name, (beside, crossing, d1, d2) in _CARRA.items():
        extras = [100] * (1 + beside) + [0] * crossing
        scenarios[f"carra-{name}"] = Scenario(
            tuple(
                Sender("reno", start=n / 10, near_extra_ms=extra(ms)) for n, ms in enumerate(extras)
            ),
            Link(rtt_ms=50, jitter_ms=(d1 + d2) / 2, mbps=100),
            Link(rtt_ms=1, mbps=10, queue_ms=150),
            SECONDS,
            "carra",
        )
    return scenarios


class Dice(random.Random):
    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return round(math.exp(self.uniform(math.log(low), math.log(high))), 4)

    def path(self, rtt_ms: float, mbps: float, queue_ms: float) -> tuple[Link, Link]:
        """The bottleneck lies behind the router three times in four."""
        near_ms = rtt_ms * self.uniform(0.1, 0.9)
        jitter_ms = self.choice([0, 0, self.uniform(0, 0.2) * near_ms])
        near = Link(near_ms, jitter_ms, max(100, 4 * mbps))
        far = replace(near, rtt_ms=rtt_ms - near_ms, jitter_ms=0)
        if self.random() < 0.75:
            return near, replace(far, mbps=mbps, queue_ms=queue_ms)
        return replace(near, mbps=mbps, queue_ms=queue_ms), far

    def senders(self, ccs: list[str], rtt_ms: float) -> tuple[Sender, ...]:
        """The first has the path's own RTT, and the others more."""
        spread_ms = min(MAX_RTT_MS - rtt_ms, max(60, rtt_ms))
        return tuple(
            Sender(
                cc,
                start=self.uniform(0, 1.5),
                near_extra_ms=extra(n and self.uniform(0, spread_ms)),
            )
            for n, cc in enumerate(ccs)
        )


def _classic(dice: Dice) -> Scenario:
    rtt = dice.between(30, 200)
    flows = dice.senders(["reno"] * dice.randint(8, 13), rtt)
    return Scenario(flows, *dice.path(rtt, dice.between(8, 15), dice.between(60, 200)))


def _window_limited(dice: Dice) -> Scenario:
    rtt = dice.between(MIN_RTT_MS, MAX_RTT_MS)
    window = 16_384 if rtt < 20 else dice.choice([32_768, 49_152, 65_536])
    flows = dice.senders(dice.choices(["cubic", "reno"], k=dice.randint(1, 3)), rtt)
    first, *others = (replace(flow, rcvbuf=window) for flow in flows)
    if dice.random() < 0.5:
        routes = (dice.uniform(12, 20), dice.uniform(0.5, 1.5) * min(rtt, 100)), (30, 0)
        first = replace(first, far_extra_ms=routes)
    return Scenario((first, *others), *dice.path(rtt, 100, 50))


def _lossy(dice: Dice) -> Scenario:
    rtt = dice.between(20, MAX_RTT_MS)
    near, far = dice.path(rtt, 50, 50)
    loss = dice.between(0.001, 0.01)
    near_loss, far_loss = dice.choice([(loss, 0), (0, loss), (loss / 2, loss / 2)])
    flows = dice.senders(dice.choices(["cubic", "reno"], k=dice.randint(1, 3)), rtt)
    return Scenario(flows, replace(near, loss=near_loss), replace(far, loss=far_loss))


def _shared_queue(dice: Dice) -> Scenario:
    rtt = dice.between(MIN_RTT_MS, 200)
    flows = dice.senders([dice.choice(["cubic", "cubic", "reno"])] * dice.randint(3, 6), rtt)
    mbps = dice.between(8, 30)
    if dice.random() < 0.3:
        flows += (Sender("udp", mbps=mbps / 10),)
    return Scenario(flows, *dice.path(rtt, mbps, dice.between(20, 250)))


def _alone(dice: Dice) -> Scenario:
    rtt = dice.between(MIN_RTT_MS, 250)
    flows = dice.senders([dice.choice(["cubic", "reno", "bbr"])], rtt)
    return Scenario(
        flows, *dice.path(rtt, dice.between(8, 30), max(15, rtt * dice.between(0.5, 2)))
    )


def _with_bbr(dice: Dice) -> Scenario:
    rtt = dice.between(10, 200)
    others = dice.choices(["bbr", "cubic"], k=dice.randint(0, 3))
    flows = dice.senders(["bbr", *others], rtt)
    return Scenario(flows, *dice.path(rtt, dice.between(8, 30), dice.between(30, 150)))


def _video(dice: Dice) -> Scenario:
    rtt, mbps, every = dice.between(10, 200), dice.between(15, 40), dice.uniform(1, 4)
    flows = dice.senders(dice.choices(["cubic", "cubic", "bbr"], k=dice.randint(1, 3)), rtt)
    chunk = round(dice.between(1, 3) * 1e6 / 8 * every)
    flows = tuple(replace(flow, burst_bytes=chunk, every_s=every) for flow in flows)
    return Scenario(flows, *dice.path(rtt, mbps, dice.between(20, 100)))


def _fast(dice: Dice) -> Scenario:
    rtt = dice.between(10, 40)
    return Scenario((Sender("cubic"),), Link(rtt / 2), Link(rtt / 2, mbps=600, queue_ms=rtt))


_KINDS: list[tuple[str, Callable[[Dice], Scenario]]] = [
    ("classic", _classic),
    ("bursty", _window_limited),
    ("shared-queue", _shared_queue),
    ("smooth", _alone),
    ("bursty", _lossy),
    ("shared-queue", _shared_queue),
    ("smooth", _with_bbr),
    ("on-off", _video),
]


def random_scenarios(seed: int | str, count: int, ends_fast: bool = True) -> dict[str, Scenario]:
    """With `ends_fast`, the last is one flow at 600 Mb/s."""
    scenarios = {}
    for n in range(count):
        dice = Dice(f"{seed}/{n}")
        group, make = ("smooth", _fast) if ends_fast and n == count - 1 else _KINDS[n % len(_KINDS)]
        scenarios[f"{n:02}{make.__name__.replace('_', '-')}"] = replace(
            make(dice),
            seconds=SECONDS,
            group=group,
            seed=dice.getrandbits(31),
            ipv6=dice.random() < 0.2,
            timestamps=dice.random() < 0.85,
        )
    return scenarios
