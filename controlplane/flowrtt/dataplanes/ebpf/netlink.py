"""Questions for the kernel about qdiscs and filters, and changes to qdiscs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from flowrtt.dataplanes.ebpf import tc_socket as tc
from flowrtt.errors import FlowrttError

# From linux/pkt_sched.h.
ROOT = tc.ROOT
_CLSACT_HANDLE, _CLSACT_PARENT = 0xFFFF0000, 0xFFFFFFF1
_HOOKS = {"ingress": 0xFFFFFFF2, "egress": 0xFFFFFFF3}
_NO_COUNTS = tc.Counts(0, 0, 0, 0)


class Qdisc(NamedTuple):
    kind: str
    handle: int  # its major number
    parent: int
    backlog: int
    sent_bytes: int


class Filter(NamedTuple):
    kind: str
    priority: int
    protocol: int  # in network order
    handle: int


@contextmanager
def _asking(index: int, job: str) -> Iterator[tc.TcSocket]:
    try:
        with closing(tc.TcSocket(index)) as kernel:
            yield kernel
            kernel.send()
    except OSError as error:
        raise FlowrttError(f"cannot {job}: {error.strerror}") from None


def qdiscs(index: int) -> list[Qdisc]:
    """By a dump, since the kernel announces a question about one qdisc to every listener."""
    with _asking(index, "list the qdiscs") as kernel:
        found = [(entry, entry.counts() or _NO_COUNTS) for entry in kernel.entries(tc.GET_QDISC)]
    return [
        Qdisc(entry.kind(), entry.handle >> 16, entry.parent, sums.waiting_bytes, sums.sent_bytes)
        for entry, sums in found
    ]


def filters(index: int, direction: str) -> list[Filter]:
    """Each priority has an entry of its own too, with the handle 0."""
    with _asking(index, "list the TC filters") as kernel:
        return [
            Filter(entry.kind(), entry.info >> 16, entry.info & 0xFFFF, entry.handle)
            for entry in kernel.entries(tc.GET_FILTER, _HOOKS[direction])
        ]


def add_clsact(index: int) -> None:
    with _asking(index, "add a clsact qdisc") as kernel:
        kind = tc.attribute(tc.KIND, b"clsact\0")
        kernel.ask(tc.NEW_QDISC, tc.CREATE | tc.EXCLUSIVE, _CLSACT_HANDLE, _CLSACT_PARENT, kind)


def remove_qdisc(index: int, qdisc: Qdisc) -> None:
    with _asking(index, f"remove the {qdisc.kind} qdisc") as kernel:
        kernel.ask(tc.DELETE_QDISC, 0, qdisc.handle << 16, qdisc.parent)
