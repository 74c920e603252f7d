"""Local and remote, and groups."""

from functools import partial

import pytest

import flowrtt
from flowrtt.capture import analysing
from flowrtt.diagnosis import diagnoser
from flowrtt.export.latest import LatestResults
from flowrtt.export.metrics import _Metrics
from flowrtt.settings import Settings
from support.served import serving
from support.sites import LAN, QUEUE_S, WAN, capture_of, transfer, with_ttl

BOTH_WAYS = capture_of(transfer(1, queue_s=QUEUE_S), transfer(2, upload=False, queue_s=QUEUE_S))
PUBLIC = "198.51.100.7"
approx = partial(pytest.approx, rel=0.03)


def test_an_upload_and_a_download_blame_the_same_side(read):
    found = read(BOTH_WAYS, loss=True)
    assert {d.verdict for d in found.diagnoses} == {"near-queueing", "far-queueing"}
    assert {r.side_verdict for r in (*found.diagnoses, found.totals)} == {"remote-queueing"}
    assert {s.side_verdict for s in found.summaries} == {"remote-queueing", None}
    last_second = [flow for flow in found.flows if flow.time == found.flows[4].time]
    assert [(f.local_ms, f.remote_ms) for f in last_second] == [approx((2, 90))] * 4
    totals = found.totals
    assert (totals.local_p50_ms, totals.remote_p95_ms, totals.idle_rtt_ms) == approx((2, 90, 32))
    assert (totals.data_bytes, totals.legs_share) == (800_000, 1)
    assert totals.upload_bps == totals.download_bps == approx(3.2e6 / (totals.end - totals.start))
    assert totals.start == approx(found.flows[0].time - 1, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("hosts", "ttls", "local", "expected"),
    [
        ((LAN, WAN), (50, 64), (), "src"),
        (("100.64.0.1", WAN), (64, 64), (), "src"),
        ((LAN, WAN), (64, 50), "203.0.113.0/24,2001:db8::/32", "dst"),
        ((PUBLIC, WAN), (127, 243), (), "src"),
        ((PUBLIC, WAN), (52, 64), (), "dst"),
        ((PUBLIC, WAN), (64, 61), (), None),
        ((LAN, "10.0.0.1"), (64, 64), (), None),
        ((PUBLIC, WAN), (64, 50), "10.0.0.0/8", None),
        ((PUBLIC, WAN), (64, 50), "::/0", None),
        ((PUBLIC, WAN), (64, 50), "0.0.0.0/0", None),
    ],
)
def test_which_end_is_local(read, hosts, ttls, local, expected):
    packets = with_ttl(transfer(1, *hosts), dict(zip(hosts, ttls, strict=True)))
    found = read(packets, local=local, loss=True)
    (flow, *_) = (flow for flow in found.flows if flow.src == hosts[0])
    legs = {"src": (2, 30), "dst": (30, 2), None: (None, None)}[expected]
    assert (flow.local_end, flow.local_ms, flow.remote_ms) == (expected, *legs)
    assert found.diagnoses[0].side_verdict == ("none" if expected else None)


def test_it_says_what_it_assumed(in_process):
    assert "took private addresses as local" in in_process("read", "-", input=BOTH_WAYS).stderr
    told = in_process("read", "-", "--local", LAN, "--loss", input=BOTH_WAYS)
    assert told.stderr == ""
    assert told.stdout.count("remote-queueing") == 3


@pytest.fixture
def groups(tmp_path):
    path = tmp_path / "groups.csv"
    path.write_text(
        "prefix,name,exclude\n192.168.0.0/16,Town,\n192.168.1.0/24,=Shop,\n"
        "203.0.113.0/24,Video,\n10.8.0.0/16,VPN,yes\n2001:db8::/32,Town,\n"
    )
    return str(path)


CUSTOMERS = capture_of(
    transfer(1, queue_s=QUEUE_S, rounds=80),
    transfer(2, "192.168.2.5", PUBLIC, upload=False),
    transfer(3, "10.8.0.1", PUBLIC, queue_s=0.3, rounds=20),
    transfer(4, "2001:db8::1", "3fff::1"),
)


def test_groups(read, groups):
    found = read(CUSTOMERS, groups=groups, loss=True)
    assert {(s.src, s.group, s.other_group) for s in found.summaries if WAN in (s.src, s.dst)} == {
        (LAN, "=Shop", "Video"),
        (WAN, "=Shop", "Video"),
    }
    by_name = {group.group: group for group in found.groups}
    sizes = {name: (g.data_bytes, g.in_totals) for name, g in by_name.items()}
    assert sizes == dict.fromkeys(("Town", "=Shop", "Video"), (800_000, True)) | {
        "VPN": (200_000, False)
    }
    assert (by_name["=Shop"].side_verdict, by_name["Town"].side_verdict) == (
        "remote-queueing",
        "none",
    )
    assert (by_name["Town"].idle_rtt_ms, by_name["Town"].loaded_rtt_ms) == (32, 32)
    assert (by_name["Town"].upload_bps, by_name["Town"].loss_percent) == (0, 0)
    assert (by_name["=Shop"].idle_rtt_ms, by_name["=Shop"].remote_p50_ms) == approx((32, 90))
    assert by_name["=Shop"].loaded_rtt_ms > 70
    assert (found.totals.data_bytes, found.totals.remote_p95_ms) == approx((1_600_000, 90))
    assert sum(subnet.data_packets for subnet in found.subnets) == 1600


def test_the_api_has_them(tmp_path, groups):
    with (
        serving(tmp_path, CUSTOMERS, groups=groups) as served,
        flowrtt.Client(served.api) as client,
    ):
        assert client.totals().local_p50_ms == 2
        assert [group.in_totals for group in client.groups()] == [True, True, True, False]
        assert len(client.groups(limit=1)) == 1
        (flow,) = client.flows(sending=True, sort="-remote")
        assert (flow.group, flow.local_ms, len(client.flows())) == ("=Shop", 2, 2)


def test_a_file_that_is_read_again(tmp_path, groups, caplog):
    (tmp_path / "c").write_bytes(CUSTOMERS)
    with analysing(tmp_path / "c", Settings(groups=groups)) as controller:
        reports = controller.reports()

        def group_after(text):
            (tmp_path / "groups.csv").write_text(text)
            controller.labels.reread_soon()
            controller.labels.take_up_changes()
            controller.labels._reader.join()
            return next(flow.group for flow in next(reports).flows() if flow.src == LAN)

        assert group_after(f"{LAN},Renamed") == "Renamed"
        assert group_after("192.168.1.300,Broken") == "Renamed"
    assert "keeping the groups as they were" in caplog.text


def test_recent_metrics_forget_a_fault_and_a_subnet(tmp_path, monkeypatch):
    monkeypatch.setattr(diagnoser, "PERIOD_US", 3_000_000)
    later = transfer(2, remote=PUBLIC, start=4, rounds=500)
    (tmp_path / "c").write_bytes(capture_of(transfer(1, queue_s=0.3, rounds=20), later))
    scrapes = []
    with analysing(tmp_path / "c", Settings(loss=True, max_subnets=1)) as controller:
        controller._plane.is_live = True  # so that periods end
        latest = LatestResults(controller.settings)
        for report in controller.reports():
            latest.post(report)
            samples = (
                s for family in _Metrics(latest, controller).collect() for s in family.samples
            )
            scrapes.append({(s.name[8:], *s.labels.values()): s.value for s in samples})
    during, after = scrapes[3], scrapes[-2]
    for key in (("side_fault", "remote"), ("recent_fault", "203.0.113.0/24", "far")):
        assert during[*key, "queueing"] == 1
    assert (
        during["side_fault", "local", "queueing"] == after["side_fault", "remote", "queueing"] == 0
    )
    assert after["side_queueing_seconds", "remote"] < 0.001
    assert after["fault", "other", "far", "queueing"] == 1
    assert ("diagnosed_packets", "203.0.113.0/24") in during.keys() - after.keys()
    assert ("diagnosed_packets", "198.51.100.0/24") in after
