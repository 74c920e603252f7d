"""Random scenarios of QUIC: downloads, video and pages, from both stacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, update_wrapper

from flowrtt_lab.accuracy.everyday import Kinds, chunks, pages, path
from flowrtt_lab.accuracy.paths import Dice
from flowrtt_lab.scenario import QUIC_CONTROLS, Scenario, Sender, extra

_MOST_MBPS = {"aioquic": 12, "ngtcp2": 20}  # that leave a processor time for other scenarios


def _download(_: Dice) -> Sender:
    return Sender()


def _chat(dice: Dice) -> Sender:
    """Like a browser's connection to a service: a small request now and then."""
    return Sender(
        asks=True,
        burst_bytes=round(dice.between(500, 20_000)),
        burst_spread=dice.between(1, 20),
        every_s=dice.between(0.7, 5),
        irregular=1,
        think_ms=dice.between(2, 300),
    )


def _scenario(stack: str, kinds: Sequence[Callable[[Dice], Sender]], dice: Dice) -> Scenario:
    rtt, mbps = dice.between(12, 140), dice.between(3, _MOST_MBPS[stack])
    flows, count = [], dice.choice([1, 2, 2, 2, 3])
    for n in range(count):
        flow = kinds[n % len(kinds)](dice)
        most_bytes = round(dice.uniform(0.3, 0.8) * mbps / count * 1e6 / 8 * flow.every_s)
        flows.append(
            replace(
                flow,
                quic=stack,
                cc=dice.choice(["reno", *QUIC_CONTROLS[stack]]),
                start=dice.uniform(0, 1.5),
                near_extra_ms=extra(n and dice.between(5, 120)),
                burst_bytes=min(flow.burst_bytes, most_bytes),
                think_ms=flow.think_ms * (stack == "aioquic"),
                greetings=0,
                acks_every=dice.choice([2, 2, 10]),
            )
        )
    if dice.random() < 0.1:
        change = (dice.uniform(8, 20), dice.between(0.3, 2) * min(rtt, 80))
        flows[0] = replace(flows[0], far_extra_ms=(change,))
    changes = {"loss": dice.choice([0, 0, dice.between(0.0005, 0.01)])}
    if dice.random() < 0.15:
        changes |= {"slot_ms": dice.between(1, 8), "swing": dice.uniform(0, 0.6)}
    elif dice.random() < 0.1:
        changes |= {"reorder": dice.between(0.002, 0.03), "reorder_ms": dice.between(1, 10)}
    near, far = (
        replace(link, **changes) if link.mbps else link  # type: ignore[arg-type]
        for link in path(dice, rtt, mbps, dice.between(20, 200))
    )
    return Scenario(tuple(flows), near, far, 25)


def aioquic(*kinds: Callable[[Dice], Sender]) -> Callable[[Dice], Scenario]:
    return update_wrapper(partial(_scenario, "aioquic", kinds), aioquic)  # it names the recording


def ngtcp2(*kinds: Callable[[Dice], Sender]) -> Callable[[Dice], Scenario]:
    return update_wrapper(partial(_scenario, "ngtcp2", kinds), ngtcp2)


QUIC_KINDS: Kinds = [
    ("quic-bulk", aioquic(_download)),
    ("quic-bulk", ngtcp2(_download)),
    ("quic-video", aioquic(chunks)),
    ("quic-video", ngtcp2(chunks)),
    ("quic-bulk", aioquic(_download)),
    ("quic-video", aioquic(chunks)),
    ("quic-web", aioquic(pages)),
    ("quic-bulk", ngtcp2(_download)),
    ("quic-video", aioquic(chunks, _download)),
    ("quic-web", ngtcp2(pages)),
]
# These are scored, but not fitted to.
QUIC_CHAT_KINDS: Kinds = [("quic-chat", aioquic(_chat)), ("quic-chat", ngtcp2(_chat))]
