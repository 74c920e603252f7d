"""One minute of the history, as it goes from the recorder to the file."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flowrtt.history.figures import Figures

ALL, GROUP, HOST = "all", "group", "host"


class Subject(NamedTuple):
    kind: str
    name: str = ""  # a group's name, or a host's address
    group: str | None = None  # the group that a host was last seen in


class LinkMeans(NamedTuple):
    """Of one direction of the link. The figures are those of a `link` record."""

    seconds: float
    rate_bps: float | None
    load_bps: float | None
    queue_ms: float | None
    bottleneck_queue_ms: float | None

    @classmethod
    def of(cls, parts: Sequence["LinkMeans"]) -> "LinkMeans":
        """Each figure is the mean over the time in which it was known."""
        seconds, *columns = zip(*parts, strict=True)
        means = []
        for column in columns:
            known = [
                (s, value) for s, value in zip(seconds, column, strict=True) if value is not None
            ]
            total_s = sum(s for s, _ in known)
            means.append(sum(s * value for s, value in known) / total_s if total_s else None)
        return cls(sum(seconds), *means)


class Minute(NamedTuple):
    start: int  # in Unix seconds
    watched_s: float
    subjects: Sequence[Subject]
    figures: Figures  # a row for each subject
    links: Mapping[str, LinkMeans]  # by direction, which is empty without --wan
