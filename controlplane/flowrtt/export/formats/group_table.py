"""The totals and the groups as lines for people, in the table and in `top`."""

from flowrtt.common.units import milliseconds, percent, scaled
from flowrtt.records import Group, Totals

_ROW = "{:>8} {:>7} {:>9} {:>7} {:>7} {:>7} {:>6} {:>7} {:>7}  {:<15} {}"
GROUP_HEADER = _ROW.format(
    "LOCAL ms",
    "P95",
    "REMOTE ms",
    "P95",
    "IDLE",
    "LOADED",
    "LOSS",
    "DOWN",
    "UP",
    "VERDICT",
    "GROUP",
)
GROUP_FIELDS = (
    "local_p50_ms local_p95_ms remote_p50_ms remote_p95_ms idle_rtt_ms loaded_rtt_ms loss_percent "
    "download_bps upload_bps"
)


def group_name(figures: Totals) -> str:
    if not isinstance(figures, Group):
        return "all traffic"
    return figures.group + " (not in the totals)" * (not figures.in_totals)


def group_line(figures: Totals) -> str:
    delays = (
        *(figures.local_p50_ms, figures.local_p95_ms, figures.remote_p50_ms, figures.remote_p95_ms),
        *(figures.idle_rtt_ms, figures.loaded_rtt_ms),
    )
    return _ROW.format(
        *map(milliseconds, delays),
        percent(figures.loss_percent),
        scaled(figures.download_bps),
        scaled(figures.upload_bps),
        figures.side_verdict or "-",
        group_name(figures),
    )
