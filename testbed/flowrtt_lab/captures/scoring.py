"""`flowrtt-lab accuracy --captures`: how good the RTT is on real traffic, second by second."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from flowrtt.errors import FlowrttError
from flowrtt.one_way import estimator_factory
from flowrtt.records import Flow, Summary
from flowrtt.settings import Settings
from flowrtt_lab.accuracy.views import VIEWS
from flowrtt_lab.captures import NO_TRANSFERS, source_of
from flowrtt_lab.captures.reference import Reference
from flowrtt_lab.captures.views import LabelledCapture, Name, for_each_capture

CONFIDENT = 0.8
_MOST_SOURCES = 12  # with more, only the rows for all of them together are printed


class Score(NamedTuple):
    """Of one transfer. The first five are shares of its seconds."""

    close: float
    wrong: float
    silent: float
    confident: float
    confident_and_wrong: float
    has_close_median: bool
    has_twofold_median: bool


def _score(reference: Reference, said: dict[int, Flow], medians: list[float]) -> Score:
    seconds = []
    for second, spread in reference.by_second.items():
        flow = said.get(second)
        if not (flow and flow.rtt_ms):
            seconds.append((False, False, True, False, False))
            continue
        is_wrong, is_confident = spread.is_wrong(flow.rtt_ms), (flow.confidence or 0) >= CONFIDENT
        is_close = spread.is_close(flow.rtt_ms)
        seconds.append((is_close, is_wrong, False, is_confident, is_confident and is_wrong))
    ratios = [ms / reference.median_ms for ms in medians]
    close, wrong, silent, confident, both = map(fmean, zip(*seconds, strict=True))
    has_close, has_twofold = (
        any(abs(r - 1) <= 0.2 for r in ratios),
        any(not 0.5 <= r <= 2 for r in ratios),
    )
    return Score(close, wrong, silent, confident, both, has_close, has_twofold)


def _name(record: Flow | Summary) -> Name:
    return record.src, record.src_port, record.dst, record.dst_port


def _scores(capture: LabelledCapture, view: str, settings: Settings) -> Iterator[Score]:
    for transfers in capture.batches():
        said: dict[Name, dict[int, Flow]] = defaultdict(dict)
        medians = defaultdict(list)
        with capture.observing(
            [capture.view_of(t, view) for t in transfers], settings
        ) as controller:
            for report in controller.reports():
                for flow in report.flows():
                    said[_name(flow)][capture.second_of(flow.time)] = flow
                for summary in report.summaries():
                    if summary.median_rtt_ms:
                        medians[_name(summary)].append(summary.median_rtt_ms)
        for transfer in transfers:
            name = transfer.observed_name(view)
            yield _score(transfer.reference, said[name], medians[name])


def _score_all(
    capture: LabelledCapture, contenders: dict[str, Settings]
) -> dict[tuple[str, str], list[Score]]:
    return {
        (view, name): list(_scores(capture, view, settings))
        for view in VIEWS
        for name, settings in contenders.items()
    }


def _cells(scores: list[Score]) -> list[str]:
    close, wrong, silent, confident, both, *medians = map(fmean, zip(*scores, strict=True))
    shares = close, wrong, silent, *medians, confident
    return [
        f"{len(scores):,}",
        *(f"{share:.0%}" for share in shares),
        f"{both / confident:.1%}" if confident else "-",
    ]


def score_captures(place: Path, weights: Path | None, own: Sequence[str]) -> None:
    """Scores the shipped weights, and beside them a user's weights and estimators."""
    contenders = {"auto": Settings()}
    contenders |= {str(weights): Settings(weights=str(weights))} if weights else {}
    contenders |= {path: Settings(method=path) for path in own}
    for settings in contenders.values():  # a faulty file is refused once, and at once
        estimator_factory(settings, is_live=False)
    rows: dict[tuple[str, str], dict[str, list[Score]]] = defaultdict(lambda: defaultdict(list))
    for path, result in for_each_capture(place, partial(_score_all, contenders=contenders)).items():
        for key, scores in result.items():
            for source in {source_of(path), "all"} if scores else ():
                rows[key][source] += scores
    if not rows:
        raise FlowrttError(NO_TRANSFERS.format(place))
    print(
        "Each transfer weighs the same. Close, wrong and silent are shares of its seconds.\n\n"
        "| View | Method | Source | Transfers | Close | Wrong | Silent | Median close "
        f"| Median off twofold | Confidence >= {CONFIDENT} | Wrong among those |\n|" + " --- |" * 11
    )
    for (view, name), by_source in rows.items():
        sources = sorted(by_source.keys() - {"all"})
        for source in (*(sources if 1 < len(sources) <= _MOST_SOURCES else ()), "all"):
            print(f"| {view} | {name} | {source} |", " | ".join(_cells(by_source[source])), "|")
