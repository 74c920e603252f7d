"""What an experiment needs from either kind of scenario, and what both kinds share."""

import logging
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Protocol, TypeVar

from flowrtt.aqm.settings import AqmSettings
from flowrtt.cli.options import parse_arguments
from flowrtt.errors import FlowrttError
from flowrtt.settings import from_options
from flowrtt_lab.monitor import DROP_TAIL

log = logging.getLogger("flowrtt.lab")


class AnyTrial(Protocol):
    printed: list[str]
    failure: str | None


TrialT = TypeVar("TrialT", bound=AnyTrial)


class Setup(Protocol[TrialT]):
    """Contenders are known by the names that the results show."""

    seconds: float
    contenders: list[str]
    has_many_figures: bool

    def run(self, contender: str, seed: int, trace: Path, series: Path) -> TrialT:
        """Also writes the policy's steps and the figures over time to those files."""

    def measure(self, contender: str, trial: TrialT) -> dict[str, float]: ...

    def is_summarised(self, figure: str) -> bool: ...

    def plot(self, trials: Mapping[str, TrialT], folder: Path) -> None: ...


def line_up(
    qdiscs: Mapping[str, str | None], policies: Iterable[str], options: Callable[[str], list[str]]
) -> list[str]:
    """The contenders. `qdiscs` has the reason why each cannot run, or None if it can."""
    ours = [policy for policy in dict.fromkeys(policies) if policy not in (DROP_TAIL, *qdiscs)]
    for policy in ours:  # a mistake should not have to wait for the baselines
        try:
            from_options(AqmSettings, parse_arguments(["run", *options(policy)]))
        except ValueError as error:
            raise FlowrttError(f"cannot split {policy!r} into options: {error}") from None
    for name, reason in qdiscs.items():
        if reason:
            log.info("leaving out %s: %s", name, reason)
    return [DROP_TAIL, *(name for name, reason in qdiscs.items() if not reason), *ours]
