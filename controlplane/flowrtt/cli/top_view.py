"""The screen of `flowrtt top`."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.text import Text

from flowrtt.cli.top_groups import SORTS as GROUP_SORTS
from flowrtt.cli.top_groups import GroupList, group_lines
from flowrtt.common.units import (
    counted,
    decimal,
    group_names,
    link_line,
    milliseconds,
    percent,
    protocol_suffix,
    scaled,
)
from flowrtt.records import Flow, Group, Link, Stats, Totals, endpoint

_SORTS = {
    "r": "rtt_ms",
    "l": "local_ms",
    "e": "remote_ms",
    "o": "loss_percent",
    "m": "signals",
    "b": "mean_rate_bps",
    "j": "jitter_ms",
    "c": "confidence",
    "s": "src",
}
_HELP = (
    "q quit  g groups  / find  sort: r RTT  l local  e remote  b bit/s  o loss  "
    "m marks  j jitter  c confidence  s source  (again: reverse)"
)
_GROUPS_HELP = (
    "q quit  g flows  / find  ↑↓ Enter open  sort: v verdict  r RTT  o loss  b bit/s  n name  "
    "l local  e remote  (again: reverse)"
)
_ESCAPE, _ENTER, _BACKSPACE = "\x1b", ("\n", "\r"), ("\x7f", "\b")
# Up and down, in both of a terminal's modes, and then Page Up and Page Down.
_MOVES = {"\x1b[A": -1, "\x1bOA": -1, "\x1b[B": 1, "\x1bOB": 1, "\x1b[5~": -20, "\x1b[6~": 20}
_STEADY_HEIGHT = 0.25
_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_HISTORY, _SHORTEST_HISTORY, _NARROWEST_NAME, _LONGEST_GROUP = 300, 8, 36, 24
_GROUPS_ABOVE_FLOWS = 3
# In the order in which a narrow terminal gives them up.
_DISPENSABLE = "METHOD", "JITTER", "FAR", "NEAR", "CONF", "GROUP", "MARKS", "LOSS"


def sparkline(values: Sequence[float | None]) -> str:
    """Scaled from 0, with a steady RTT low, so that a tall bar is a rise. A gap is unknown."""
    known = list(filter(None, values)) or [1]
    top = max(*known, min(known) / _STEADY_HEIGHT)
    return "".join(
        _BARS[round(value / top * (len(_BARS) - 1))] if value else " " for value in values
    )


def _next_sort(sort: str, field: str) -> str:
    """Names start from the smallest, and figures from the largest. The same key again reverses."""
    first, second = (field, f"-{field}") if field == "group" else (f"-{field}", field)
    return second if sort == first else first


def _fitted(text: str, width: int) -> str:
    """Keeps the end, where addresses differ and the port is."""
    return text if len(text) <= width else "…" + text[1 - width :]


def _whole_name(flow: Flow) -> str:
    return flow.name + protocol_suffix(flow)


def _name(flow: Flow, width: int) -> str:
    if len(_whole_name(flow)) <= width:
        return _whole_name(flow)
    src, dst = endpoint(flow.src, flow.src_port), endpoint(flow.dst, flow.dst_port)
    dst += protocol_suffix(flow)
    half = max(2, (width - 3) // 2)
    src_width, dst_width = (max(half, width - 3 - len(other)) for other in (dst, src))
    return f"{_fitted(src, src_width)} > {_fitted(dst, dst_width)}"


def _figures(flow: Flow) -> dict[str, str]:
    delays = {
        "RTT ms": flow.rtt_ms,
        "LOCAL": flow.local_ms,
        "REMOTE": flow.remote_ms,
        "NEAR": flow.near_ms,
        "FAR": flow.far_ms,
        "JITTER": flow.jitter_ms,
    }
    return {title: milliseconds(value) for title, value in delays.items()} | {
        "LOSS": percent(flow.loss_percent),
        "MARKS": scaled(flow.signals),
        "CONF": decimal(flow.confidence),
        "BIT/S": scaled(flow.mean_rate_bps),
        "METHOD": flow.method or "-",
        "GROUP": group_names(flow)[:_LONGEST_GROUP] or "-",
    }


def _column_widths(rows: list[dict[str, str]], room: int) -> dict[str, int]:
    """Of the columns that have anything to show, and that fit."""
    widths = {
        title: max(cell_len(text) for text in (title, *(row[title] for row in rows)))
        for title in (rows[0] if rows else ())
        if title == "RTT ms" or any(row[title] != "-" for row in rows)
    }
    for title in ("NEAR", "FAR") if "LOCAL" in widths else ():
        widths.pop(title, None)
    for title in _DISPENSABLE:
        if sum(widths.values()) + len(widths) > room:
            widths.pop(title, None)
    return widths


class View:
    """`group` is the one whose flows are shown, if not all are."""

    def __init__(self, group: str | None = None) -> None:
        self.sort, self.group = "-mean_rate_bps", group
        self.shows_groups = self.is_done = self._is_typing = False
        self._flows: list[Flow] = []
        self._history: dict[str, list[float | None]] = {}
        self._time = 0.0
        self._problem = self._policy = ""
        self._totals: list[Totals] = []
        self._groups = GroupList()
        self._links: list[Link] = []

    def press(self, key: str) -> None:
        """`key` is a character, or a terminal's whole sequence for a key such as an arrow."""
        groups = self._groups
        if self.shows_groups and key in _MOVES:
            groups.move(_MOVES[key])
        elif self._is_typing:
            self._type(key)
        elif key == "q":
            self.is_done = True
        elif key in "g/":
            self.shows_groups, self._is_typing = key == "/" or not self.shows_groups, key == "/"
        elif key == _ESCAPE and self.shows_groups:
            self.shows_groups, groups.search, self.group = bool(groups.search), "", None
        elif key == _ESCAPE and self.group:
            self.shows_groups, self.group = True, None
        elif self.shows_groups and key in _ENTER:
            self._open_group()
        elif self.shows_groups and key in GROUP_SORTS:
            groups.sort = _next_sort(groups.sort, GROUP_SORTS[key])
            groups.go_to_first()
        elif not self.shows_groups and key in _SORTS:
            self.sort = _next_sort(self.sort, _SORTS[key])

    def _type(self, key: str) -> None:
        groups = self._groups
        self._is_typing = key not in (_ESCAPE, *_ENTER)
        if key in (_ESCAPE, *_BACKSPACE):
            groups.search = "" if key == _ESCAPE else groups.search[:-1]
        elif key.isprintable():
            groups.search += key
        elif key in _ENTER and len(groups.listed()) == 1:
            self._open_group()

    def _open_group(self) -> None:
        if name := self._groups.move(0):
            self.group, self.shows_groups, self._flows = name, False, []

    def show(self, flows: list[Flow], problem: str = "") -> None:
        self._flows, self._problem = [flow for flow in flows if flow.rate_bps], problem
        if not flows or flows[0].time == self._time:
            return
        self._time = flows[0].time
        rtts = {_whole_name(flow): flow.rtt_ms for flow in self._flows}
        histories = {
            name: [*self._history.get(name, []), rtts.get(name)][-_LONGEST_HISTORY:]
            for name in self._history | rtts
        }
        self._history = {name: values for name, values in histories.items() if any(values)}

    def show_totals(self, totals: Totals | None, groups: list[Group], stats: Stats) -> None:
        has_sides = totals and totals.download_bps is not None
        self._totals = [totals] if totals and (has_sides or groups) else []
        self._groups.groups = groups
        dropped, would = stats.dropped + stats.overflowed, "would be " * stats.dry_run
        counts = {"marked": stats.marked, "dropped": dropped, "capped": stats.capped}
        self._policy = "".join(f", {n:,} {would}{what}" for what, n in counts.items() if n)

    def show_links(self, links: list[Link]) -> None:
        self._links = links

    def render(self, width: int, height: int) -> Text:
        lines = [Text(self._problem, "red") if self._problem else Text(self._status(), "bold")]
        lines += [Text(link_line(link)) for link in self._links]
        if self.shows_groups:
            lines += self._group_list(width, height - len(lines) - 1)
        else:
            own = [
                g
                for g in self._groups.groups
                if g.group.casefold() == (self.group or "").casefold()
            ]
            above = own if self.group else self._groups.groups[:_GROUPS_ABOVE_FLOWS]
            lines += self._group_lines([*self._totals, *above], width)
            lines += self._flow_lines(self._flows[: max(0, height - len(lines) - 2)], width)
        lines = [*lines, *[Text()] * height][: max(1, height - 1)]
        lines.append(self._last_line())
        return Text("\n", no_wrap=True, overflow="crop").join(line[:width] for line in lines)

    def _status(self) -> str:
        if self.shows_groups:
            sort, search = self._groups.sort, self._groups.search
            what = counted(len(self._groups.listed()), "group") + f" with {search!r}" * bool(search)
        else:
            sort = self.sort
            what = f"{counted(len(self._flows), 'flow')} sending" + f" in {self.group}" * bool(
                self.group
            )
        order = "largest" if sort.startswith("-") else "smallest"
        return f"flowrtt top: {what}, by {sort.lstrip('-')}, {order} first{self._policy}"

    def _last_line(self) -> Text:
        if self._is_typing:
            return Text(f"Find a group or a verdict: {self._groups.search}_")
        return Text(
            _GROUPS_HELP if self.shows_groups else "Esc back  " * bool(self.group) + _HELP, "dim"
        )

    def _group_lines(self, shown: Sequence[Totals], width: int) -> list[Text]:
        header, *rows = group_lines(shown, width) if shown else [""]
        return [Text(header.ljust(width), "reverse"), *map(Text, rows)] if rows else []

    def _group_list(self, width: int, height: int) -> list[Text]:
        listed = self._groups.listed()
        place, room = self._groups.place(listed), max(1, height - 1 - len(self._totals))
        first = place // room * room
        lines = self._group_lines([*self._totals, *listed[first : first + room]], width)
        if listed:
            lines[1 + len(self._totals) + place - first].stylize("bold reverse")
        return lines or [Text("No sides or groups are known.")]

    def _flow_lines(self, flows: list[Flow], width: int) -> list[Text]:
        rows = list(map(_figures, flows))
        columns = _column_widths(rows, width - _NARROWEST_NAME - _SHORTEST_HISTORY - 1)
        rest = width - sum(columns.values()) - len(columns) - 1
        longest = max((len(_whole_name(flow)) for flow in flows), default=0)
        name_width = max(8, min(rest - _SHORTEST_HISTORY, longest))
        spark = max(1, rest - name_width)

        def line(name: str, cells: dict[str, str], history: str) -> str:
            figures = (" " * (size - cell_len(cells[t])) + cells[t] for t, size in columns.items())
            return " ".join([name.ljust(name_width), *figures, history])

        header = line("FLOW", {title: title for title in columns}, "HISTORY")
        lines = [Text(header.ljust(width), "reverse")]
        for flow, cells in zip(flows, rows, strict=True):
            history = sparkline(self._history.get(_whole_name(flow), [])[-spark:])
            lines.append(Text(line(_name(flow, name_width), cells, history)))
        return lines
