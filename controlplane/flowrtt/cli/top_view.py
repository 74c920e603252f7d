"""The screen of `flowrtt top`."""

from collections.abc import Sequence

from rich.cells import cell_len
from rich.text import Text

from flowrtt.common.units import group_names, milliseconds, percent, protocol_suffix, scaled
from flowrtt.export.formats.group_table import GROUP_HEADER, group_line, group_name
from flowrtt.records import Flow, Group, Link, Stats, Totals, endpoint

_SORTS = {
    "r": "rtt_ms",
    "l": "local_ms",
    "e": "remote_ms",
    "o": "loss_percent",
    "m": "signals",
    "b": "rate_bps",
    "j": "jitter_ms",
    "c": "confidence",
    "s": "src",
}
_HELP = (
    "q quit  g groups  sort: r RTT  l local  e remote  b bit/s  o loss  "
    "m marks  j jitter  c confidence  s source  (again: reverse)"
)
_BARS = "▁▂▃▄▅▆▇█"
_LONGEST_HISTORY, _SHORTEST_HISTORY, _NARROWEST_NAME, _LONGEST_GROUP = 300, 8, 36, 24
_GROUPS_ABOVE_FLOWS = 3
# In the order in which a narrow terminal gives them up.
_DISPENSABLE = "METHOD", "JITTER", "FAR", "NEAR", "CONF", "GROUP", "MARKS", "LOSS"


def sparkline(values: Sequence[float | None]) -> str:
    """Scaled from 0, so that a steady RTT looks steady. A gap is an unknown value."""
    top = max(filter(None, values), default=1)
    return "".join(
        _BARS[round(value / top * (len(_BARS) - 1))] if value else " " for value in values
    )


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
        "CONF": "-" if flow.confidence is None else f"{flow.confidence:.2f}",
        "BIT/S": scaled(flow.rate_bps),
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


def _short_group_line(figures: Totals) -> str:
    sides = map(milliseconds, (figures.local_p50_ms, figures.remote_p50_ms))
    found = "local {} ms, remote {} ms".format(*sides)
    loss = "" if figures.loss_percent is None else f", loss {percent(figures.loss_percent)}"
    verdict = f", verdict {figures.side_verdict}" if figures.side_verdict else ""
    return f"{group_name(figures)}: {found}{loss}{verdict}, {scaled(figures.rate_bps)}bit/s"


def _link_line(link: Link) -> str:
    use = f" ({link.load_bps / link.rate_bps:.0%})" if link.rate_bps and link.load_bps else ""
    parts = [
        f"rate {scaled(link.rate_bps)}bit/s" if link.rate_bps else "no limit found",
        f"load {scaled(link.load_bps)}bit/s{use}",
        f"our queue {link.queue_ms or 0:.1f} ms",
    ] * (link.load_bps is not None)
    if link.bottleneck_queue_ms is not None:
        parts.append(f"link's queue {link.bottleneck_queue_ms:.1f} ms")
    return f"{link.direction or 'managed'}: {', '.join(parts)}"


class View:
    def __init__(self) -> None:
        self.sort = "-rate_bps"
        self._flows: list[Flow] = []
        self._history: dict[str, list[float | None]] = {}
        self._time = 0.0
        self._problem = self._policy = ""
        self._totals: list[Totals] = []
        self._links: list[Link] = []
        self._shows_groups = False

    def press(self, key: str) -> None:
        self._shows_groups ^= key == "g"
        if field := _SORTS.get(key):
            self.sort = field if self.sort == f"-{field}" else f"-{field}"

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
        self._totals = [*([totals] if totals and (has_sides or groups) else []), *groups]
        dropped, would = stats.dropped + stats.overflowed, "would be " * stats.dry_run
        counts = {"marked": stats.marked, "dropped": dropped, "capped": stats.capped}
        self._policy = "".join(f", {n:,} {would}{what}" for what, n in counts.items() if n)

    def show_links(self, links: list[Link]) -> None:
        self._links = links

    def render(self, width: int, height: int) -> Text:
        order = "largest" if self.sort.startswith("-") else "smallest"
        sort = f"by {self.sort.lstrip('-')}, {order} first"
        status = f"flowrtt top: {len(self._flows)} flows sending, {sort}{self._policy}"
        lines = [Text(self._problem, "red") if self._problem else Text(status, "bold")]
        lines += [Text(_link_line(link)) for link in self._links]
        if self._shows_groups:
            lines += self._group_lines(self._totals, width) or [
                Text("No sides or groups are known.")
            ]
        else:
            lines += self._group_lines(self._totals[: 1 + _GROUPS_ABOVE_FLOWS], width)
            lines += self._flow_lines(self._flows[: max(0, height - len(lines) - 2)], width)
        lines = [*lines, *[Text()] * height][: max(1, height - 1)]
        lines.append(Text(_HELP[:width], "dim"))
        return Text("\n", no_wrap=True, overflow="crop").join(lines)

    def _group_lines(self, shown: list[Totals], width: int) -> list[Text]:
        if not shown or width < len(GROUP_HEADER) + _LONGEST_GROUP // 2:
            return [Text(_short_group_line(figures)) for figures in shown]
        return [Text(GROUP_HEADER.ljust(width), "reverse"), *(Text(group_line(f)) for f in shown)]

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
