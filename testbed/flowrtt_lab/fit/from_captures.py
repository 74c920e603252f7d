"""Examples from real captures: what the tracker reads in one direction, beside the reference."""

from collections import Counter
from collections.abc import Iterator
from copy import copy
from random import Random
from zlib import crc32

import numpy as np

from flowrtt._native import lib
from flowrtt.rows.arrays import as_rows
from flowrtt.settings import Settings
from flowrtt_lab.captures.reference import Spread
from flowrtt_lab.captures.views import LabelledCapture, Transfer
from flowrtt_lab.fit.examples import LABEL, Examples, Keeper, joined

# Each view, and whether the observer also joins at a random moment.
_VIEWS = [(view, False) for view in ("one-way", "acks", "mid-flow")] + [
    (view, True) for view in ("one-way", "acks")
]
_LATEST_JOIN = 0.6  # of a transfer's packets
_LATE_JOIN_WEIGHT = 0.5
_MOST_STRETCH = 2


def _readings(
    capture: LabelledCapture, transfers: list[Transfer], view: str, missed: list[float]
) -> Iterator[tuple[int, Spread, bytes]]:
    """Each with the number of its transfer."""
    keepers: dict[int, Keeper] = {}
    numbers = {transfer.observed_name(view): n for n, transfer in enumerate(transfers)}
    seen = [capture.view_of(t, view, share) for t, share in zip(transfers, missed, strict=True)]
    with capture.observing(seen, Settings(ale="off")) as controller:
        controller.one_way.new_estimator = lambda flow_id: keepers.setdefault(flow_id, Keeper())
        for report in controller.reports():
            ids = as_rows(report.summary_rows, "summary_row")["id"].tolist()
            for flow_id, flow in zip(ids, report.summaries(), strict=True):
                number = numbers[flow.src, flow.src_port, flow.dst, flow.dst_port]
                for time_us, reading in keepers.pop(flow_id, Keeper()).readings:
                    second = capture.second_of((time_us + report.clock_offset_us) / 1e6)
                    if spread := transfers[number].reference.by_second.get(second):
                        yield number, spread, reading


def _on_another_path(capture: LabelledCapture, dice: Random) -> LabelledCapture:
    """Slower or faster throughout, by the hosts' clocks too, so that no RTT is learnt by heart."""
    packets, factor = capture.packets.copy(), _MOST_STRETCH ** dice.uniform(-1, 1)
    packets["now_us"] = capture.start_us + (packets["now_us"] - capture.start_us) * factor
    for transfer in capture.transfers:
        for own, peers in ((transfer.data, transfer.acks), (transfer.acks, transfer.data)):
            origin = capture.packets["tsval"][own].max(initial=0)
            for name, rows in (("tsval", own), ("tsecr", peers)):
                ticks = (capture.packets[name][rows] - origin).view(np.int32) * factor
                packets[name][rows] = np.floor(ticks).astype(np.int64) + int(origin)
    return LabelledCapture(capture.path, packets)


def _without_timestamps(capture: LabelledCapture) -> LabelledCapture:
    """As from Windows, whose downloads could not be labelled. It keeps the references."""
    stripped = copy(capture)
    packets = stripped.packets = capture.packets.copy()
    packets["options"] &= 0xFF ^ lib.HAS_TIMESTAMP
    packets["tsval"] = packets["tsecr"] = 0
    return stripped


def examples_in(capture: LabelledCapture) -> Examples:
    dice = Random(capture.path.name)
    variants = [capture, _on_another_path(capture, dice)]
    variants.append(_without_timestamps(_on_another_path(capture, dice)))
    return joined(_examples(variant, dice) for variant in variants)


def _examples(capture: LabelledCapture, dice: Random) -> Examples:
    """Each transfer's examples weigh 1 in each view, so that a long one does not drown the rest.
    The labels' `recording` numbers the connections, which are held out of fitting as wholes.
    """
    readings, labels = [], []
    for transfers in capture.batches():
        for view, joins_late in _VIEWS:
            missed = [joins_late * dice.uniform(0, _LATEST_JOIN) for _ in transfers]
            found = list(_readings(capture, transfers, view, missed))
            counts = Counter(n for n, _, _ in found)
            for n, spread, reading in found:
                weight = (_LATE_JOIN_WEIGHT if joins_late else 1) / counts[n]
                connection = crc32(
                    repr((capture.path.name, sorted(map(str, transfers[n].name)))).encode()
                )
                typical_s = (spread.median + spread.mean) / 2000
                name = "mid-flow" if joins_late else view
                readings.append(reading)
                labels.append((np.log(typical_s), weight, connection, name, spread))
    return Examples(b"".join(readings), np.array(labels, LABEL))
