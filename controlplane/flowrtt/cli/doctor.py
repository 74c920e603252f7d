"""`flowrtt doctor`. It attaches nothing."""

import argparse
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

from flowrtt.dataplanes.ebpf import interfaces
from flowrtt.dataplanes.ebpf.libbpf import library
from flowrtt.dataplanes.ebpf.netlink import has_native_xdp, has_xdp_program
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.errors import FlowrttError
from flowrtt.export.formats.destination import Destination
from flowrtt.settings import Settings

OK, NOTE, FAIL = "ok", "note", "FAIL"
Findings = Iterator[tuple[str, str]]
_JIT = Path("/proc/sys/net/core/bpf_jit_enable")


def _kernel() -> Findings:
    release = os.uname().release
    version = tuple(map(int, re.findall(r"\d+", release)[:2]))
    if version >= (6, 6):
        yield OK, f"Linux {release}: everything detaches by itself, even after kill -9"
    elif version < (6, 1):
        yield FAIL, f"Linux {release} is too old; upgrade to 6.1 or later"
    else:
        yield NOTE, f"Linux {release}: kill -9 leaves a harmless TC filter until the next start"
    if _JIT.exists() and os.access(_JIT, os.R_OK) and _JIT.read_text().strip() == "0":
        yield NOTE, "eBPF is interpreted, which is slow; run: sysctl net.core.bpf_jit_enable=1"


def _program() -> Findings:
    libbpf = library()
    yield OK, f"libbpf {libbpf.libbpf_major_version()}.{libbpf.libbpf_minor_version()}"
    with Program(Settings(max_flows=16).for_data_plane()):
        yield OK, "the kernel accepts the eBPF programs"


def _ingress_hook(name: str, index: int) -> tuple[str, str]:
    if not interfaces.has_ethernet_header(name):
        return OK, "no Ethernet header, so TC in both directions"
    if has_xdp_program(index):
        return NOTE, "it has an XDP program, so TC, which misses what that drops or redirects"
    native = has_native_xdp(index)
    if native is None:
        return (
            NOTE,
            "this kernel cannot say if it has native XDP; `flowrtt run` tries, then uses TC",
        )
    return OK, "native XDP on ingress, TC on egress" if native else "no native XDP, so TC"


def _interface(name: str) -> Findings:
    index = interfaces.require_index(name)
    interfaces.claim(name).close()
    status, finding = _ingress_hook(name, index)
    yield status, f"{name}: {finding}"
    if not interfaces.is_up(name):
        yield NOTE, f"{name} is down; bring it up with: ip link set {name} up"


def main(arguments: argparse.Namespace) -> int:
    checks = [(FAIL, _kernel()), (FAIL, _program())]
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
