"""The groups in `flowrtt top`: their table, and choosing one."""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from flowrtt.common.ordering import ordered
from flowrtt.common.units import milliseconds, percent, scaled
from flowrtt.export.formats.group_table import group_name
from flowrtt.records import Group, Totals

SORTS = {
    "r": "rtt_p95_ms",
    "l": "local_p50_ms",
    "e": "remote_p50_ms",
    "o": "loss_percent",
    "b": "rate_bps",
    "v": "side_verdict",
    "n": "group",
}
# In the order in which a narrow terminal gives them up. The verdict and the name always stay.
_DISPENSABLE = (
    "IDLE",
    "LOCAL P95",
    "REMOTE P95",
    "LOADED",
    "UP",
    "RTT P95",
    "DOWN",
    "LOSS",
    "REMOTE",
    "LOCAL",
)
_NARROWEST_NAME, _LONGEST_NAME = 14, 40


def _verdict(verdict: str | None) -> str:
    """Each side is named once, as in "local-loss+queueing"."""
    for side in ("local", "remote"):
        verdict = (verdict or "-").replace(f"{side}-loss+{side}-", f"{side}-loss+")
    return (verdict or "-").replace("+remote", " remote")


def _figures(figures: Totals) -> dict[str, str]:
    delays = {
        "LOCAL": figures.local_p50_ms,
        "LOCAL P95": figures.local_p95_ms,
        "REMOTE": figures.remote_p50_ms,
        "REMOTE P95": figures.remote_p95_ms,
        "RTT P95": figures.rtt_p95_ms,
        "IDLE": figures.idle_rtt_ms,
        "LOADED": figures.loaded_rtt_ms,
    }
    return {title: milliseconds(ms) for title, ms in delays.items()} | {
        "LOSS": percent(figures.loss_percent),
        "DOWN": scaled(figures.download_bps),
        "UP": scaled(figures.upload_bps),
    }


def group_lines(shown: Sequence[Totals], width: int) -> list[str]:
    """A header, and a line for each."""
    rows, verdicts = list(map(_figures, shown)), [_verdict(one.side_verdict) for one in shown]
    names = [group_name(one) for one in shown]
    widths = {title: max(len(title), *(len(row[title]) for row in rows)) for title in rows[0]}
    room, longest = width - max(len("VERDICT"), *map(len, verdicts)) - 2, max(map(cell_len, names))
    for title in _DISPENSABLE:
        if sum(widths.values()) + len(widths) > room - min(longest, _NARROWEST_NAME):
            del widths[title]
    name_width = max(1, min(longest, _LONGEST_NAME, room - sum(widths.values()) - len(widths)))

    def line(name: str, cells: dict[str, str], verdict: str) -> str:
        if cell_len(name) > name_width:
            name = set_cell_size(name, name_width - 1) + "…"
        figures = (cells[title].rjust(size) for title, size in widths.items())
        return " ".join([set_cell_size(name, name_width), *figures, "", verdict])

    return [
        line("GROUP", {title: title for title in widths}, "VERDICT"),
        *map(line, names, rows, verdicts),
    ]


class GroupList:
    def __init__(self) -> None:
        self.sort, self.search = "-rate_bps", ""
        self.groups: list[Group] = []
        self._chosen: str | None = None  # by name, so that it stays chosen when the order changes

    def listed(self) -> list[Group]:
        field, words = self.sort.lstrip("-"), self.search.casefold().split()

        def key(group: Group) -> object:
            value = getattr(group, field)
            return value.count("-") if value and field == "side_verdict" else value  # its faults

        found = (
            g
            for g in self.groups
            if all(w in f"{g.group} {g.side_verdict or ''}".casefold() for w in words)
        )
        return ordered(found, key, self.sort.startswith("-"))

    def place(self, listed: Sequence[Group]) -> int:
        return next((n for n, group in enumerate(listed) if group.group == self._chosen), 0)

    def move(self, rows: int) -> str | None:
        """Returns the name of the group that is then chosen."""
        if not (listed := self.listed()):
            return None
        self._chosen = listed[max(0, min(self.place(listed) + rows, len(listed) - 1))].group
        return self._chosen

    def go_to_first(self) -> None:
        self._chosen = None
