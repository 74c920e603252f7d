"""Prints what the whole package makes of a capture and of some steps of queue management.

`make test-arm` compares its output here with that on 32-bit ARM. qemu-user has neither eBPF nor
HTB, so the data plane's tables are plain memory, and the queues' messages go nowhere.
"""

from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np

import flowrtt
from flowrtt._native import ffi, lib
from flowrtt.aqm import shaper
from flowrtt.aqm.settings import AqmSettings
from flowrtt.common.plans import Plan
from flowrtt.common.structs import dtype

FLOWS, HOSTS = 12, 4


def print_capture():
    demo = Path(__file__).parents[2] / "testbed/flowrtt_lab/data/demo.pcap.gz"
    for summary in flowrtt.read(demo, loss=True).summaries:
        print(summary.name, summary.data_packets, summary.method, round(summary.median_rtt_ms or 0))


def new_plane(clock):
    sizes = {"table": ("connection", FLOWS), "caps": ("window_cap", 2 * FLOWS)}
    sizes |= {"placements": ("placement", 2 * FLOWS), "hosts": ("host", HOSTS)}
    sizes |= {"others": ("other_bucket", 4), "links": ("link", 2)}
    arrays = {name: ffi.new(f"struct {kind}[]", count) for name, (kind, count) in sizes.items()}
    plane = SimpleNamespace(**arrays, link=arrays["links"] + 0, interfaces={1: "lan"})
    plane.now_us, plane.publish_verdicts = lambda: clock.us, lambda: None
    for n in range(FLOWS):
        plane.caps[2 * n] = {"scale": 8 * (n % 3 > 0), "has_edge": 1}
        plane.placements[2 * n] = {"host": n % HOSTS + 1, "link": n % 2}
    for n in range(HOSTS):
        plane.hosts[n] = {"address": [n], "tag": 2**32 - 1 - n, "interface": 1, "last_us": clock.us}
    return plane


def print_steps(**options):
    clock, rows = SimpleNamespace(us=2**41), np.zeros(FLOWS, dtype("managed_row"))
    rows["id"], rows["rtt_ms"] = 2 * np.arange(FLOWS), 10 + 7 * np.arange(FLOWS)
    rows["confidence"], rows["rate_bps"] = 1, 3e6
    groups = SimpleNamespace(plans={"even": Plan(download=4e6, upload=2e6, weight=2)})
    labels = SimpleNamespace(groups=groups, group_of=lambda a: None if a[0] % 2 else "even")
    access = mock.Mock(queues_ms=[1, 2], sampled_at=[0, 0], is_settled=[1, 1], fell_at=0, rtt_ms=9)
    aqm, plane = AqmSettings(wan="wan", download="20M", **options), new_plane(clock)
    plane.settings = aqm.applied_to(ffi.new("struct settings *"))
    listed = SimpleNamespace(labels=labels, managed_rows=lambda _: rows[clock.us % 3 :].tobytes())
    with aqm.new_manager(plane, listed, access) as manager:
        for _ in range(30):
            clock.us += 50_000
            rows["bytes"] += 19_000
            plane.others[0].control.bytes += 5000
            for number in range(lib.LINKS):
                plane.links[number].bytes += 19_000 * FLOWS // 2
            manager.take_step()
    assert not manager.policy.error, manager.policy.error
    for n in range(FLOWS):
        verdict = plane.table[n].flow[0].control.verdict
        print(
            plane.caps[2 * n].bytes, plane.placements[2 * n].queue, verdict.flags, verdict.min_rate
        )
    assert any(cap.bytes or entry.queue for cap, entry in zip(plane.caps, plane.placements))  # noqa: B905


if __name__ == "__main__":
    print_capture()
    interfaces = mock.Mock(**{"mtu.return_value": 1500, "require_index.return_value": 1})
    with (
        mock.patch.multiple(shaper, Htb=mock.Mock(), interfaces=interfaces),
        mock.patch.multiple(shaper.Shaper, check=mock.Mock(), read=mock.Mock()),
    ):
        for options in {}, {"no_queues": True}, {"aqm": "rtt-fair"}, {"aqm": "pi"}:
            print_steps(**options)
