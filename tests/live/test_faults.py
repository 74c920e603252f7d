"""What a router does to a monitor, each with real traffic."""

import csv
import json
import os
import select
import signal
import socket
import subprocess
import sysconfig
import time
from pathlib import Path

import numpy as np
import pytest

from flowrtt import FlowrttError
from flowrtt_lab import monitor as monitor_module
from flowrtt_lab.emulator import Emulator, Wire
from flowrtt_lab.monitor import FLOWRTT, Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.synthetic import Flows, frames
from flowrtt_lab.topology import FAR, NEAR, Hosts, Testbed, VethTestbed, configure_interface
from support.commands import assert_refused, eventually, flowrtt, resident_kb
from support.live import assert_measured, assert_rtts_match, steady_flows, transfer
from support.tcp import Connection

pytestmark = pytest.mark.usefixtures("kernel")
MULTIARCH = sysconfig.get_config_var("MULTIARCH")
RTMGRP_TC = 8


def loaded_programs():
    listing = json.loads(subprocess.check_output(["bpftool", "--json", "prog", "show"]))
    return {program["id"]: program for program in listing}


def programs_of(process):
    infos = [path.read_text().split() for path in Path(f"/proc/{process.pid}/fdinfo").iterdir()]
    return {int(info[info.index("prog_id:") + 1]) for info in infos if "prog_id:" in info}


@pytest.mark.untimed
@pytest.mark.parametrize("attach", ["xdp", "tc-filter"])
def test_kill_9(veth, attach):
    with Monitor(veth.router, "-i", NEAR, "--attach", attach) as killed:
        programs = programs_of(killed.process)
        uses_filters = "flowrtt" in veth.router.run(f"tc filter show dev {NEAR} egress")
        killed.process.kill()
    assert programs
    transfer(veth)
    if not uses_filters:
        eventually(lambda: not programs & set(loaded_programs()))
    with Monitor(veth.router, "-i", NEAR) as monitor:
        eventually(lambda: not programs & set(loaded_programs()))
        transfer(veth)
        assert_measured(monitor)
    assert "clsact" not in veth.router.run(f"tc qdisc show dev {NEAR}")


@pytest.mark.untimed
def test_a_second_instance_is_refused_and_harms_nothing(veth):
    with Monitor(veth.router, "-i", NEAR, "--attach", "tc-filter") as monitor:
        with veth.router.entered():
            assert_refused(flowrtt("run", "-i", FAR, NEAR), f"already watching {NEAR}")
        transfer(veth)
        assert_measured(monitor)


@pytest.mark.untimed
@pytest.mark.parametrize("attach", ["auto", "tc-filter"])
def test_other_programs_stay_and_see_their_packets(veth, tool, tmp_path, attach):
    source, built = Path(__file__).with_name("bystander.bpf.c"), tmp_path / "other.o"
    flags = f"-target bpf -O2 -g -I/usr/include/{MULTIARCH} -c -o".split()
    subprocess.run([tool("clang"), *flags, built, source], check=True)
    veth.router.run(
        f"ip link set {NEAR} xdpdrv object {built} section xdp",
        f"tc qdisc add dev {NEAR} clsact",
        *(
            f"tc filter add dev {NEAR} {side} pref 1 bpf da obj {built} sec tc"
            for side in ("ingress", "egress")
        ),
    )
    (hooks,) = json.loads(veth.router.run(f"bpftool --json net show dev {NEAR}"))
    others = [loaded_programs()[hook["id"]] for hook in (*hooks["xdp"], *hooks["tc"])]
    attached = veth.router.run(f"bpftool net show dev {NEAR}")
    with Monitor(veth.router, "-i", NEAR, "--attach", attach) as monitor:
        transfer(veth, 3_000_000)
        assert_measured(monitor, 3_000_000)
    assert veth.router.run(f"bpftool net show dev {NEAR}") == attached
    assert len(others) == 3
    for program in others:
        dump = veth.router.run(f"bpftool map dump id {program['map_ids'][0]}")
        assert json.loads(dump)[0]["value"] > 20


@pytest.mark.untimed
def test_mtu_9000():
    with (
        VethTestbed(Scenario((), mtu=9000)) as testbed,
        Monitor(testbed.router, "-i", NEAR, "--attach", "xdp") as run,
    ):
        transfer(testbed)
        (summary,) = assert_measured(run)
    assert "native XDP" in run.messages[0]
    assert summary["data_bytes"] / summary["data_packets"] > 7000


@pytest.mark.untimed
@pytest.mark.parametrize("watched", [["br0"], ["br0", NEAR, FAR]])
def test_a_bridge(veth, watched):
    veth.router.run(
        f"ip address flush dev {NEAR}",
        "ip link add br0 type bridge",
        f"ip link set {NEAR} master br0",
    )
    configure_interface(veth.router, "br0", NEAR, 1, 1500)
    for namespace, name in ((veth.router, "br0"), (veth.senders, "eth0")):
        namespace.run(f"ip link set {name} arp on")
    veth.senders.run("ip link set eth0 address 02:00:00:00:00:02")
    with Monitor(veth.router, "-i", *watched) as monitor:
        transfer(veth)
        (summary,) = assert_measured(monitor)
    assert summary["data_bytes"] < 330_000


def test_a_tun_device():
    with Hosts(Scenario(())) as hosts:
        ends = {
            hosts.senders: ("192.0.2.2", "198.51.100.2"),
            hosts.receivers: ("198.51.100.2", "192.0.2.2"),
        }
        tuns = [namespace.open_tap("tun0", ethernet=False) for namespace in ends]
        for namespace, (own, peer) in ends.items():
            namespace.run(f"ip address add {own} peer {peer} dev tun0", "ip link set tun0 up")
        with Emulator([Wire(*tuns, Link(40))]), Monitor(hosts.senders, "-i", "tun0") as monitor:
            transfer(hosts)
            (summary,) = assert_measured(monitor)
        for tun in tuns:
            os.close(tun)
    assert 40 <= summary["min_rtt_ms"] < 60


def test_nat(tool):
    with Testbed(steady_flows()) as testbed:
        testbed.router.run(
            f"{tool('nft')} add table ip nat",
            "nft add chain ip nat out { type nat hook postrouting priority 100 ; }",
            f"nft add rule ip nat out oifname {FAR} masquerade",
        )
        with Monitor(testbed.router, "-i", NEAR, FAR, "--local", "192.0.2.0/24") as monitor:
            with testbed.start_traffic() as traffic:
                traffic.wait()
            monitor.stop()
    for address in ("192.0.2.2", "198.51.100.1"):  # before and after translation
        flows = [flow for flow in monitor.of_type("flow") if flow["src"] == address]
        assert_rtts_match(flows, traffic, testbed.scenario)
    inside = sum(s["data_bytes"] for s in monitor.of_type("summary") if s["src"] == "192.0.2.2")
    assert monitor.of_type("totals")[0]["data_bytes"] == pytest.approx(inside, rel=0.01)


@pytest.mark.untimed
@pytest.mark.parametrize("attach", ["auto", "tc-filter"])
def test_an_interface_that_goes_down_or_away_and_comes_back(veth, attach):
    with Monitor(veth.router, "-i", NEAR, "--attach", attach, "--interval", "0.1") as monitor:
        veth.router.run(f"ip link set {NEAR} down", f"ip link set {NEAR} up")
        transfer(veth)
        veth.router.run(f"ip link delete {NEAR}")
        eventually(lambda: "is gone" in monitor.messages[-1])
        veth.add_veth(NEAR)
        eventually(lambda: "watching" in monitor.messages[-1])
        transfer(veth)
        assert {s["interface"] for s in assert_measured(monitor, times=2)} == {NEAR}


@pytest.mark.untimed
def test_an_interface_that_comes_back_as_another_kind(veth):
    with Monitor(veth.router, "-i", NEAR, "--interval", "0.1") as monitor:
        veth.router.run(f"ip link delete {NEAR}", f"ip tuntap add {NEAR} mode tun")
        eventually(lambda: "another kind of interface; restart" in monitor.messages[-1])
        monitor.stop()


def test_a_step_of_the_wall_clock_changes_no_rtt(monkeypatch, tmp_path):
    """libfaketime steps the controller's wall clock, since the machine's is not ours to set."""
    library = Path(f"/usr/lib/{MULTIARCH}/faketime/libfaketimeMT.so.1")
    if not library.exists():
        pytest.skip("libfaketime is not installed")
    offset = tmp_path / "offset"
    offset.write_text("+0")
    faking = f"TIMESTAMP_FILE={offset}", "NO_CACHE=1", "DONT_FAKE_MONOTONIC=1"
    prefix = ["env", f"LD_PRELOAD={library}", *(f"FAKETIME_{setting}" for setting in faking)]
    monkeypatch.setattr(monitor_module, "FLOWRTT", prefix + FLOWRTT)
    with Testbed(steady_flows(5)) as testbed, Monitor(testbed.router, "-i", NEAR) as monitor:
        with testbed.start_traffic() as traffic:
            traffic.wait(2)
            offset.write_text("+3600")
            traffic.wait()
        monitor.stop()
    late = [flow for flow in monitor.of_type("flow") if flow["time"] > time.time() + 3000]
    late = [flow | {"time": flow["time"] - 3600} for flow in late]
    assert_rtts_match(late, traffic, testbed.scenario)
    assert len(monitor.of_type("summary")) == 4


@pytest.mark.untimed
@pytest.mark.parametrize(
    ("target", "words"), [("pipe", "reader has gone"), ("disk", "disk is full")]
)
def test_output_that_fails_ends_with_a_clear_message(veth, target, words):
    command = [*FLOWRTT, "run", "-i", NEAR, "--api", "off", "--attach", "tc-filter"]
    command += ["-o", "/dev/full"] if target == "disk" else []
    with veth.router.popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert any("ready" in line for line in process.stderr)
        transfer(veth)
        (message,) = process.stderr.read().splitlines()
    assert (process.returncode, words in message) == (1, True)
    assert "clsact" not in veth.router.run(f"tc qdisc show dev {NEAR}")


@pytest.mark.untimed
def test_sighup_reopens_the_output(veth, tmp_path):
    path = tmp_path / "out.csv"
    options = "--format", "csv", "-o", str(path), "--interval", "0.1"
    with Monitor(veth.router, "-i", NEAR, *options) as monitor:
        transfer(veth)
        eventually(lambda: "\nflow," in path.read_text())
        rotated = path.rename(tmp_path / "out.1")
        monitor.process.send_signal(signal.SIGHUP)
        eventually(path.exists)
        monitor.stop()
    assert path.read_text().startswith("type,")
    assert "\nsummary," in path.read_text()
    assert "\nsummary," not in rotated.read_text()


def test_a_flood_of_a_million_syns():
    """A listener on the router answers them. One in a thousand gets a blind ACK as well."""
    short = Sender(burst_bytes=1000, every_s=0.05, reconnect=True, port=80)
    steady = steady_flows(120)
    scenario = Scenario((*steady.flows, short), steady.near, steady.far, 120)
    packets = Flows(1_000_000, two_way=False).handshakes()
    packets = packets[
        (packets["flags"] & 2 > 0) | (packets["src"] % 125 + packets["src_port"] == 40_000)
    ]
    packets["seq"] = np.random.default_rng(1).integers(0, 2**32, len(packets))
    with Testbed(scenario) as testbed, Namespace() as attacker, testbed.router.socket() as victim:
        testbed.router.run(
            f"ip link add flood type veth peer name eth0 netns {attacker.path}",
            "ip link set flood address 02:00:00:00:00:01 arp off up",
            "ip route add 198.18.0.0/15 dev flood",
        )
        attacker.run("ip link set eth0 up")
        victim.bind(("192.0.2.1", 443))
        victim.listen()
        with Monitor(testbed.router, "-i", NEAR, "flood", "--seed", "1") as monitor:
            with testbed.start_traffic() as traffic:
                traffic.wait(2)
                before = resident_kb(monitor.process)
                attacker.inject("eth0", frames(packets))
                growth = resident_kb(monitor.process) - before
                traffic.wait(traffic.truth[-1].time - traffic.start_time + 1)  # an interval ends
            monitor.stop()

    (stats,) = monitor.of_type("stats")
    assert stats["tcp_packets"] > 1_000_000
    assert stats["flows_evicted"] == stats["samples_lost"] == 0
    assert growth < 4096
    assert_rtts_match(monitor.records, traffic, steady, skip_s=2)
    handshakes = [s for s in monitor.of_type("summary") if s["handshake_rtt_ms"]]
    invented = [s for s in handshakes if s["src"] != scenario.sender or s["handshake_rtt_ms"] < 60]
    assert len(handshakes) > 40
    assert len(invented) < 0.01 * len(handshakes)


@pytest.mark.untimed
def test_an_interface_name_stays_text_in_csv(veth, tmp_path):
    name = '=1+"2",3'
    veth.router.run(f"ip link set {NEAR} name {name}")
    with Monitor(veth.router, "-i", name, "--format", "csv", "-o", str(tmp_path / "out")):
        transfer(veth)
    assert {row["interface"] for row in csv.DictReader((tmp_path / "out").open())} == {f"'{name}"}


@pytest.mark.untimed
@pytest.mark.parametrize("attach", ["auto", "tc-filter"])
def test_a_filter_that_tc_cannot_print_as_json(veth, attach):
    veth.router.run(
        f"tc qdisc add dev {NEAR} clsact", f"tc qdisc add dev {NEAR} root handle 1: pfifo"
    )
    try:
        add = f"tc filter add dev {NEAR} ingress pref 1 protocol ip"
        veth.router.run(
            f"{add} handle 1: u32 divisor 1",
            f"{add} u32 match ip protocol 6 0xff offset at 0 mask 0f00 shift 6 link 1:",
        )
    except FlowrttError:
        pytest.skip("this kernel has no u32 classifier; `make test-kernel` runs this")
    listings = f"tc qdisc show dev {NEAR}", f"tc filter show dev {NEAR} ingress"
    before = [veth.router.run(command) for command in listings]
    with Monitor(veth.router, "-i", NEAR, "--attach", attach) as monitor:
        transfer(veth)
        assert_measured(monitor)
    assert [veth.router.run(command) for command in listings] == before


@pytest.mark.untimed
def test_watching_the_queue_announces_nothing(veth):
    veth.router.run(f"tc qdisc add dev {FAR} root tbf rate 10mbit burst 9k limit 99k")
    with (
        Monitor(veth.router, "-i", FAR, "--aqm", "pi"),
        veth.router.socket(socket.AF_NETLINK, socket.SOCK_RAW) as listener,
    ):
        listener.bind((0, RTMGRP_TC))
        transfer(veth)
        assert select.select([listener], [], [], 0)[0] == []
        veth.router.run(f"tc qdisc del dev {FAR} root")
        assert select.select([listener], [], [], 5)[0] == [listener]


@pytest.mark.untimed
def test_a_large_interface_index_keeps_its_name(veth):
    veth.router.run(
        "ip link add big index 2000000001 type veth peer small",
        "ip link set big up",
        "ip link set small up",
    )
    with Monitor(veth.router, "-i", "big") as monitor:
        veth.router.inject(
            "small", [frame for _, frame in Connection().handshake().bulk(1).packets]
        )
        monitor.stop()
    assert {summary["interface"] for summary in monitor.of_type("summary")} == {"big"}


@pytest.mark.untimed
def test_in_a_time_namespace(veth, monkeypatch):
    if not Path("/proc/self/timens_offsets").exists():
        pytest.skip("this kernel has no time namespaces; `make test-kernel` runs this")
    command = ["unshare", "--time", "--monotonic", "9999", "sh", "-c", "echo; read _"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        enter = ["nsenter", f"--time=/proc/{holder.pid}/ns/time_for_children"]
        monkeypatch.setattr(monitor_module, "FLOWRTT", [*enter, *FLOWRTT])
        with Monitor(veth.router, "-i", NEAR) as monitor:
            transfer(veth)
            (summary,) = assert_measured(monitor)
    assert summary["start"] == pytest.approx(time.time(), abs=60)
