"""The controller's side, on digests recorded from the real switch. These need no P4 tools."""

import gzip
import json
from collections import deque
from pathlib import Path

import pytest

from flowrtt._native import ffi, lib
from flowrtt.controller import Controller
from flowrtt.dataplanes import DataPlane, Progress
from flowrtt.dataplanes.p4.mirror import SLOTS, Mirror
from flowrtt.settings import Settings
from support.commands import assert_refused, flowrtt

DIGESTS = Path(__file__).with_name("digests.json.gz")


class Replay(DataPlane):
    """None among the digests is a restart of the switch. Our clock is not the switch's."""

    is_live = False

    def __init__(self, digests):
        self.mirror, self._digests, self._now_us, self._start_us = Mirror(), deque(digests), 5, 5
        self.settings, self.table, self.interfaces = (
            Settings().for_data_plane(),
            self.mirror.table,
            {},
        )
        self.settings.buckets = SLOTS // lib.BUCKET_WAYS

    def start(self, sink):
        self.mirror.sink = sink
        return self._now_us

    def advance(self, deadline_us):
        self._now_us = deadline_us
        while self._digests:
            if self._digests[0] is None:
                self.mirror.switch_restarted()
                self._start_us = deadline_us
            elif (
                received_us := self._start_us + self._digests[0]["time_us"] - 2**40
            ) < deadline_us:
                self.mirror.apply(self._digests[0], received_us)
            else:
                return Progress.DEADLINE
            self._digests.popleft()
        return Progress.ENDED

    def now_us(self):
        return self._now_us

    def clock_offset_us(self):
        return 0

    def counters(self):
        return ffi.new("struct counters *", {"events_lost": self.mirror.digests_lost})


@pytest.fixture
def digests():
    return json.loads(gzip.decompress(DIGESTS.read_bytes()))


def run(digests):
    controller = Controller(Replay(digests), Settings())
    reports = list(controller.reports())
    flows = {flow.src_port: flow for report in reports for flow in report.flows()}
    return flows, [s for report in reports for s in report.summaries()], controller.stats()


def test_rtts_of_a_two_way_and_a_one_way_flow(digests):
    flows, summaries, stats = run(digests)
    assert (flows[1].src, flows[1].near_ms, flows[1].far_ms) == ("192.0.2.1", 10, 30)
    assert (flows[2].rtt_ms, flows[2].method) == (pytest.approx(100, rel=0.05), "tracker")
    assert {s.src_port: s.handshake_rtt_ms for s in summaries} == {1: 40, 80: None, 2: None}
    assert stats.samples_lost == 0


def test_lost_digests_are_counted_and_give_no_wrong_rtt(digests):
    kept = [d for d in digests[:-1] if d["time_us"] % 100_000 > 2500 or d["serial"] % 2]
    kept = [d for d in kept if not (d["arrival_length"] and d["data_packets"] % 10 == 5)]
    flows, _, stats = run([*kept, digests[-1]])
    assert stats.samples_lost == len(digests) - 1 - len(kept) > 0
    # The gaps hide the one-way flow's rhythm, and one anchor does not speak for a busy flow.
    assert (flows[1].rtt_ms, flows[2].rtt_ms) == (40, None)


def test_a_restart_ends_the_flows_and_loses_nothing(digests):
    _, summaries, stats = run([*digests, None, *digests])
    assert [s.data_packets for s in summaries if s.src_port == 2] == [400, 400]
    assert stats.samples_lost == 0


def test_missing_tools_and_bad_options(tmp_path):
    address = "--p4", "127.0.0.1:9"
    without_tools = flowrtt("run", *address, env={"PATH": str(tmp_path)})
    assert_refused(without_tools, "p4c-bm2-ss is not on PATH", "https://github.com/p4lang/p4c")
    assert_refused(flowrtt("run", *address, "--p4-build", tmp_path), "no compiled program")
    assert_refused(flowrtt("run", *address, "-i", "lo"), "not for --p4")
    assert_refused(flowrtt("run", "--p4", "switch"), "HOST:PORT")
