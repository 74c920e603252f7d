"""`flowrtt doctor`. It attaches nothing."""

import argparse
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from flowrtt.common import libraries, memory
from flowrtt.dataplanes.ebpf import interfaces
from flowrtt.dataplanes.ebpf.libbpf import library
from flowrtt.dataplanes.ebpf.netlink import qdiscs
from flowrtt.dataplanes.ebpf.program import KERNEL_BTF, Program
from flowrtt.dataplanes.ebpf.tc_filter import ingress_qdisc_problem
from flowrtt.dataplanes.ebpf.xdp_choice import why_tc_is_better
from flowrtt.errors import FlowrttError
from flowrtt.export.formats.destination import Destination
from flowrtt.settings import Settings, table_scale

OK, NOTE, FAIL = "ok", "note", "FAIL"
Findings = Iterator[tuple[str, str]]
_WITH_TC_LINKS = 6, 6
_JIT = Path("/proc/sys/net/core/bpf_jit_enable")


def _kernel_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))


def _kernel() -> Findings:
    release, version = os.uname().release, _kernel_version()
    if version >= _WITH_TC_LINKS:
        yield OK, f"Linux {release}: everything detaches by itself, even after kill -9"
    elif version < (6, 1):
        yield FAIL, f"Linux {release} is too old; upgrade to 6.1 or later"
    else:
        yield NOTE, f"Linux {release}: kill -9 leaves a harmless TC filter until the next start"
        yield (
            NOTE,
            (
                "on this kernel flowrtt needs a clsact qdisc, and SQM cannot add its ingress qdisc "
                "beside one; watch another interface than the one that SQM shapes"
            ),
        )
    if _JIT.exists() and os.access(_JIT, os.R_OK) and _JIT.read_text().strip() == "0":
        yield NOTE, "eBPF is interpreted, which is slow; run: sysctl net.core.bpf_jit_enable=1"


def _program() -> Findings:
    libbpf = library()
    yield OK, f"libbpf {libbpf.libbpf_major_version()}.{libbpf.libbpf_minor_version()}"
    with Program(Settings(max_flows=16).for_data_plane()):
        yield OK, "the kernel accepts the eBPF programs"
    if not KERNEL_BTF.exists():
        yield OK, f"there is no {KERNEL_BTF}, so flowrtt parses copies of packets, which is slower"


def _installation() -> Findings:
    usable = memory.usable_bytes()
    flows = Settings().scaled(table_scale(usable), None).max_flows
    if usable:
        yield OK, f"{usable >> 20:,} MiB of memory, so the tables hold {flows:,} connections"
    if off := libraries.what_is_off():
        yield NOTE, off


def _flow_offload() -> Findings:
    """A flowtable forwards packets past the rest of the kernel, or leaves them to the card."""
    if not (nft := shutil.which("nft") or shutil.which("nft", path="/usr/sbin:/sbin")):
        return
    tables = subprocess.run([nft, "list", "flowtables"], capture_output=True, text=True).stdout
    if re.search(r"\bflags offload\b", tables):
        yield (
            NOTE,
            (
                "nftables offloads flows to the hardware, where flowrtt cannot see them; "
                "take `flags offload` out of the flowtable"
            ),
        )
    elif re.search(r"^\s*flowtable ", tables, re.MULTILINE):
        yield (
            NOTE,
            (
                "nftables has a flowtable, whose flows can bypass bridge, VLAN and PPPoE "
                "interfaces; watch the ports themselves, or turn flow offloading off"
            ),
        )


def _ingress_hook(name: str, index: int) -> tuple[str, str]:
    if not interfaces.has_ethernet_header(name):
        return OK, "no Ethernet header, so TC in both directions"
    if libraries.missing("pyroute2"):
        return NOTE, "cannot tell whether it has XDP without pyroute2; `flowrtt run` will say"
    from flowrtt.dataplanes.ebpf.xdp_support import has_native_xdp, has_xdp_program

    if has_xdp_program(index):
        return NOTE, "it has an XDP program, so TC, which misses what that drops or redirects"
    if reason := why_tc_is_better(name, index):
        return OK, f"{reason}, so TC"
    native = has_native_xdp(index)
    if native is False:
        return OK, "no native XDP, so TC"
    hook = "native XDP" if native else "native XDP if its driver has it, and else TC"
    return NOTE, f"{hook}. XDP keeps any later XDP program off the card; --attach tc does not"


def _interface(name: str) -> Findings:
    index = interfaces.require_index(name)
    interfaces.claim(name).close()
    status, finding = _ingress_hook(name, index)
    yield status, f"{name}: {finding}"
    if _kernel_version() < _WITH_TC_LINKS and any(q.kind == "ingress" for q in qdiscs(index)):
        raise FlowrttError(ingress_qdisc_problem(name))
    if not interfaces.is_up(name):
        yield NOTE, f"{name} is down; bring it up with: ip link set {name} up"


def main(arguments: argparse.Namespace) -> int:
    checks = [
        (FAIL, _kernel()),
        (FAIL, _program()),
        (NOTE, _installation()),
        (NOTE, _flow_offload()),
    ]
    # An interface that nobody asked about is no reason to fail.
    names = arguments.interface or [name for _, name in socket.if_nameindex()]
    checks += [(FAIL if arguments.interface else NOTE, _interface(name)) for name in names]
    findings = []
    for severity, check in checks:
        try:
            for finding in check:
                findings.append(finding)
        except FlowrttError as error:
            findings.append((severity, str(error)))
    Destination().write(f"{status:<5} {text}" for status, text in findings)
    return int(any(status == FAIL for status, _ in findings))
