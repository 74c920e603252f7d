"""A capture's connections, and what an observer who misses some of their packets makes of them."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from flowrtt.common.structs import dtype
from flowrtt.common.subnets import address_text
from flowrtt.controller import Controller
from flowrtt.dataplanes.capture.listed import ListedPlane
from flowrtt.dataplanes.capture.packets import Packets
from flowrtt.dataplanes.capture.plane import NativePlane
from flowrtt.dataplanes.capture.sources import Sources
from flowrtt.errors import FlowrttError
from flowrtt.settings import Settings
from flowrtt_lab.captures import captures_in
from flowrtt_lab.captures.reference import Reference, references
from flowrtt_lab.jobs import worker_pool

MOST_PACKETS = 3_000_000  # of one file, which is held in memory
_FEWEST_PACKETS = 8  # a shorter connection cannot have a reference
_T = TypeVar("_T")
Name = tuple[str, int, str, int]  # a flow's source and destination


@dataclass
class Transfer:
    """The data that one side of a connection sends, if it has a reference."""

    name: Name
    side: int  # the two transfers of one connection differ in this
    reference: Reference
    data: NDArray[np.intp]  # the indices of the sender's packets in the capture
    acks: NDArray[np.intp]  # and those of the receiver's

    def observed_name(self, view: str) -> Name:
        return (*self.name[2:], *self.name[:2]) if view == "acks" else self.name


class LabelledCapture:
    def __init__(self, path: Path, packets: Packets) -> None:
        """`packets` are in the order of their times."""
        self.path, self.packets = path, packets
        self.start_us = int(packets["now_us"][0]) if len(packets) else 0
        self.transfers = list(self._find_transfers())

    def batches(self) -> Iterator[list[Transfer]]:
        """Transfers that can be observed together, since no two are of the same connection."""
        batches = ([t for t in self.transfers if t.side == side] for side in (0, 1))
        return filter(None, batches)

    def view_of(self, transfer: Transfer, view: str, missed: float = 0) -> NDArray[np.intp]:
        """The indices of the packets that are seen. `missed` cuts that share off the start."""
        if view == "two-way":
            return np.concatenate([transfer.data, transfer.acks])
        seen = transfer.acks if view == "acks" else transfer.data
        if view == "mid-flow":
            seen = seen[np.argmax(self.packets["length"][seen] > 0) :]
        return seen[int(missed * len(seen)) :]

    @contextmanager
    def observing(
        self, seen: Sequence[NDArray[np.intp]], settings: Settings
    ) -> Iterator[Controller]:
        """A controller that gets only these packets. Its seconds count from the capture's start."""
        settings = replace(settings, max_flows=max(64, 4 * len(self.transfers)))
        with Sources(self.path) as sources:
            plane = _ViewPlane(sources, settings.for_capture())
            plane.shown, plane.origin_us = (
                self.packets[np.sort(np.concatenate(seen))],
                self.start_us,
            )
            yield Controller(plane, settings)

    def second_of(self, time: float) -> int:
        """The number of the second that a record's time lies in or ends."""
        return int(np.ceil(time - self.start_us / 1e6 - 1e-4))

    def _find_transfers(self) -> Iterator[Transfer]:
        ends = np.concatenate(
            [self.packets["address"].reshape(-1, 2, 16), self.packets["port"].reshape(-1, 2, 2)], 2
        )
        _, numbers = np.unique(np.ascontiguousarray(ends).view("V18").ravel(), return_inverse=True)
        numbers = numbers.reshape(-1, 2).astype(np.int64)
        sides, keys = numbers[:, 0] > numbers[:, 1], numbers.min(1) << 32 | numbers.max(1)
        order = np.argsort(keys, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            if len(own) < _FEWEST_PACKETS:
                continue
            for side, found in enumerate(references(self.packets[own], sides[own], self.start_us)):
                if found:
                    data, acks = own[sides[own] == side], own[sides[own] != side]
                    yield Transfer(_name(ends[data[0]]), side, found, data, acks)


class _ViewPlane(ListedPlane):
    shown: Packets

    def packets(self) -> Packets:
        return self.shown


def _name(ends: NDArray[np.uint8]) -> Name:
    src, dst = (address_text(end[:16].tobytes()) for end in ends)
    src_port, dst_port = (int(end[16:].view(np.uint16)[0]) for end in ends)
    return src, src_port, dst, dst_port


def _read(path: Path) -> Packets:
    """Its TCP packets in the order of their times."""
    pieces, count = [], 0
    with Sources(path) as sources:
        plane = NativePlane(sources, Settings(max_flows=16, protocols="tcp").for_capture())
        for piece in plane.packet_rows():
            pieces.append(piece.copy())
            if (count := count + len(piece)) > MOST_PACKETS:
                raise FlowrttError(
                    f"{path} has over {MOST_PACKETS:,} TCP packets; split it with "
                    f"`editcap -c {MOST_PACKETS}`"
                )
        plane.check_complete()
    packets = np.concatenate([np.empty(0, row := dtype("packet_row")), *pieces], dtype=row)
    return packets[np.argsort(packets["now_us"], kind="stable")]


def _labelled(work: Callable[[LabelledCapture], _T], path: Path) -> _T | FlowrttError:
    logging.getLogger("flowrtt").setLevel(logging.ERROR)  # or each view would repeat its warnings
    try:
        return work(LabelledCapture(path, _read(path)))
    except FlowrttError as error:
        return error


def for_each_capture(place: Path, work: Callable[[LabelledCapture], _T]) -> dict[Path, _T]:
    """On all processors. A file that cannot be read is left out, with a warning."""
    paths, results = captures_in(place), {}
    with worker_pool() as pool:
        for path, result in zip(paths, pool.map(partial(_labelled, work), paths), strict=True):
            if not isinstance(result, FlowrttError):
                results[path] = result
            elif len(paths) == 1:
                raise result
            else:
                logging.getLogger("flowrtt.lab").warning("leaving out a file: %s", result)
    return results
