"""An experiment on a path of two links, of which the far one is managed."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from flowrtt_lab.experiment.link_plots import Bottleneck, plot_against_delay, plot_capacity
from flowrtt_lab.experiment.measures import Packets, measure
from flowrtt_lab.experiment.plots import plot_over_time
from flowrtt_lab.experiment.qdiscs import QDISCS, why_not
from flowrtt_lab.experiment.series import write_series
from flowrtt_lab.experiment.setup import line_up
from flowrtt_lab.experiment.trial import Trial, policy_options, run_trial
from flowrtt_lab.monitor import DROP_TAIL
from flowrtt_lab.scenario import Scenario

IDLE = "idle link"  # the short transfers with no other traffic
_DEFAULT_POLICIES = "rtt-window", "rtt-fair"
_SUMMARISED = "Jain", "link use %", "queue p95 ms", "transfer ms"


class PathSetup:
    has_many_figures = False

    def __init__(self, scenario: Scenario, policies: list[str], p4: bool) -> None:
        self._scenario, self._p4, self.seconds = scenario, p4, scenario.seconds
        self._idle = replace(scenario, flows=tuple(f for f in scenario.flows if f.reconnect))
        qdiscs = {name: "the switch lacks it" if p4 else why_not(name, scenario) for name in QDISCS}
        self.contenders = line_up(
            qdiscs, policies or _DEFAULT_POLICIES, lambda policy: policy_options(policy, scenario)
        )
        self.contenders += [IDLE] if self._idle.flows else []

    def run(self, contender: str, seed: int, trace: Path, series: Path) -> Trial:
        scenario = replace(self._scenario_of(contender), seed=seed)
        trial = run_trial(scenario, DROP_TAIL if contender == IDLE else contender, self._p4, trace)
        write_series(scenario, Packets.of(trial), series)
        return trial

    def measure(self, contender: str, trial: Trial) -> dict[str, float]:
        return measure(self._scenario_of(contender), trial)

    def is_summarised(self, figure: str) -> bool:
        return figure in _SUMMARISED

    def plot(self, trials: Mapping[str, Trial], folder: Path) -> None:
        loaded = {name: trial for name, trial in trials.items() if name != IDLE}
        if not loaded:
            return
        plot_over_time(self._scenario, loaded, folder / "over-time.png")
        if self._scenario.far.rates:
            histories = {
                n: Packets.of(trial).history(self._scenario) for n, trial in loaded.items()
            }
            far = [Bottleneck("far link", histories)]
            plot_capacity(far, self.seconds, folder / "capacity.png")
            plot_against_delay(far, self.seconds, folder / "throughput-delay.png")

    def _scenario_of(self, contender: str) -> Scenario:
        return self._idle if contender == IDLE else self._scenario
