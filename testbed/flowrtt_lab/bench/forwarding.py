"""How much of the router's forwarding rate a monitor leaves."""

import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.monitors import FLOWS, ROUNDS, attached, contenders, fast_testbed, real_tcp
from flowrtt_lab.bench.turns import compare, paired_ratio

_PAIRS = 20


def _thousand_forwarded_per_second(command: list[str]) -> float:
    def forwarded() -> int:
        with testbed.router.entered():
            table = Path("/proc/thread-self/net/snmp").read_text().splitlines()
        return int(dict(zip(table[0].split(), table[1].split(), strict=True))["ForwDatagrams"])

    with (
        fast_testbed() as testbed,
        attached(testbed.router, command) if command else nullcontext(),
        real_tcp(testbed) as measured_part,
    ):
        before, start = forwarded(), time.perf_counter()
        measured_part()
        return (forwarded() - before) / (time.perf_counter() - start) / 1000


def run(epping: str | None) -> None:
    print(f"Packets forwarded for {FLOWS} TCP flows, whose hosts share the cores (more is better)")
    measure = _thousand_forwarded_per_second
    variants = {"flowrtt": "", "flowrtt, on XDP": "--attach xdp"}
    everyone = {"neither": partial(measure, []), **contenders(measure, epping, variants)}
    compare(everyone, ROUNDS, "kpacket/s", "neither")


def run_pairs(epping: str | None) -> None:
    """The two defaults are too close for the few rounds of `run` to tell them apart."""
    print(f"Packets forwarded for {FLOWS} TCP flows with the defaults, in {_PAIRS} pairs of runs")
    both = contenders(_thousand_forwarded_per_second, epping, {"flowrtt": ""}, with_xdp=False)
    if not ((ours := both["flowrtt"]) and (theirs := both["ePPing"])):
        raise FlowrttError("ePPing is missing; give its path with --epping")
    ratio, error = paired_ratio(ours, theirs, _PAIRS)
    print(f"  flowrtt forwards {ratio:.3f} x ePPing (standard error {error:.3f})")
