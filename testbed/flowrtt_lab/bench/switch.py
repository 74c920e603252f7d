"""The P4 program's throughput, against forwarding alone on the same switch."""

import sys
from functools import partial

from flowrtt.dataplanes.p4.pipeline import compile_program
from flowrtt.dataplanes.p4.session import Session
from flowrtt.errors import FlowrttError
from flowrtt_lab.bench.turns import compare
from flowrtt_lab.emulator import QUEUE_FULL
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.p4_topology import P4Testbed
from flowrtt_lab.scenario import Link, Scenario, Sender

SECONDS = 5


def _mbps(measuring: bool) -> float:
    with P4Testbed(Scenario((Sender(),) * 4, Link(1), Link(1), SECONDS)) as testbed:
        if measuring:
            with (
                Monitor(testbed.router, "--p4", testbed.switch.address),
                testbed.start_traffic() as traffic,
            ):
                traffic.wait()
        else:
            install = [sys.executable, "-m", __name__, testbed.switch.address]
            if testbed.router.popen(install).wait():
                raise FlowrttError("the forwarding-only program could not be installed")
            with testbed.start_traffic() as traffic:
                traffic.wait()
        log = testbed.emulator.finish()
    return (
        8
        * int(log["payload"][(log["link"] == 1) & (log["fate"] < QUEUE_FULL)].sum(dtype=int))
        / SECONDS
        / 1e6
    )


def run() -> None:
    print("Four TCP flows through simple_switch_grpc (more is better)")
    compile_program()
    contenders = {"forwarding only": partial(_mbps, False), "flowrtt": partial(_mbps, True)}
    compare(contenders, 3, "Mb/s", "forwarding only")


if __name__ == "__main__":  # in the switch's namespace
    Session(sys.argv[1], 0, compile_program("-DFORWARD_ONLY"), print).close()
