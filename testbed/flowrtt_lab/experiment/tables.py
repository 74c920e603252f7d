"""An experiment's figures, on the screen and as CSV."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from flowrtt.export.formats.csv import as_text
from flowrtt_lab.experiment.intervals import UNKNOWN, Estimate, Results

_MOST_RATES_SHOWN = 6
Table = list[list[str]]


def _cell(name: str, value: float, more_decimals: int = 0) -> str:
    decimals = {"Jain": 3, "marks": 0, "drops": 0}.get(name, 1) + more_decimals
    return f"{value:.{decimals}f}" if np.isfinite(value) else "never" * bool(np.isinf(value))


def _median(name: str, figure: Estimate) -> str:
    return _cell(name, figure.median)


def _interval(name: str, figure: Estimate) -> str:
    margin = _cell(name, figure.margin)
    return f"{_cell(name, figure.mean)} ± {margin}" if margin else _cell(name, figure.mean)


def _known_figures(results: Results) -> list[str]:
    names = next(iter(results.values()))
    return [name for name in names if any(r.get(name, UNKNOWN).runs for r in results.values())]


def _table(results: Results, names: list[str], cell: Callable[[str, Estimate], str]) -> Table:
    rows = (
        [as_text(policy), *(cell(name, row.get(name, UNKNOWN)) for name in names)]
        for policy, row in results.items()
    )
    return [["policy", *names], *rows]


def _save(rows: Iterable[list[str]], path: Path) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def write_medians(results: Results, path: Path) -> None:
    _save(_table(results, _known_figures(results), _median), path)


def write_intervals(results: Results, path: Path) -> None:
    rows = [["policy", "figure", "runs", "median", "mean", "low", "high"]]
    for policy, figures in results.items():
        for name, (runs, median, mean, margin) in figures.items():
            cells = (_cell(name, v, 1) for v in (median, mean, mean - margin, mean + margin))
            rows += [[as_text(policy), name, str(runs), *cells]] if runs else []
    _save(rows, path)


def _print(table: Table, turned: bool) -> None:
    table = [list(column) for column in zip(*table, strict=True)] if turned else table
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for first, *cells in table:
        print(first.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def print_results(results: Results, runs: int, turned: bool) -> None:
    """A row for each contender, or if `turned` a column, which suits many figures."""
    names = _known_figures(results)
    if sum(name.startswith("Mb/s") for name in names) > _MOST_RATES_SHOWN:
        names = [name for name in names if not name.startswith("Mb/s")]
    _print(_table(results, names, _median), turned)
    if runs > 1:
        print("\nThose are medians. The means, with 95% confidence intervals:")
        _print(_table(results, names, _interval), turned=True)
