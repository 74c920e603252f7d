"""Finding a policy, setting its parameters, and containing its failures."""

import inspect
import logging
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from pathlib import Path

from flowrtt.aqm.flow_columns import FlowColumns
from flowrtt.aqm.policies import BUILT_IN
from flowrtt.aqm.policies.by_columns import ColumnPolicy
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.common.user_code import describe_failure, load_subclass
from flowrtt.errors import FlowrttError
from flowrtt.policy import FlowState, LinkState, Policy, Verdict

log = logging.getLogger(__name__)


def _defaults(kind: type[Policy]) -> dict[str, float]:
    numbers = inspect.getmembers(kind, lambda value: type(value) in (int, float))
    return {name: value for name, value in numbers if not name.startswith("_")}


def _instance(kind: type[Policy], parameters: Mapping[str, float]) -> Policy:
    policy = kind.__new__(kind)
    vars(policy).update(parameters)  # before __init__, which may use them
    with redirect_stdout(sys.stderr):
        kind.__init__(policy)
    vars(policy).update(parameters)  # and again, since a dataclass's __init__ resets them
    return policy


class RunningPolicy:
    """Only the constructor loads code, so `switch` is safe to offer through the API.

    Each of the managed links has an instance of the policy to itself.
    """

    def __init__(self, name: str, parameters: Mapping[str, float], links: int = 1) -> None:
        self._known, self._links = dict(BUILT_IN), links
        name = name.lower() if name.lower() in BUILT_IN and not Path(name).is_file() else name
        if name not in BUILT_IN and (name.endswith(".py") or Path(name).is_file()):
            self._known[name] = load_subclass(name, Policy)
        self.name, self.parameters = name, dict[str, float]()
        self.error: str | None = None
        self.switch(name, parameters)

    def switch(self, name: str, parameters: Mapping[str, float]) -> None:
        """With an empty name, it keeps the current policy and changes only the given parameters."""
        if not name:
            name, parameters = self.name, {**self.parameters, **parameters}
        if name not in self._known:
            raise FlowrttError(
                f"there is no policy {name!r}; choose one of {', '.join(self._known)}"
            )
        kind = self._known[name]
        defaults = _defaults(kind)
        for key, value in parameters.items():
            if key not in defaults:
                known = ", ".join(defaults) or "none"
                raise FlowrttError(f"{name} has no parameter {key!r}; it has {known}")
            if not math.isfinite(value) or (name in BUILT_IN and value <= 0):
                raise FlowrttError(f"{key} is {value}; give a positive number")
        try:
            policies = [_instance(kind, parameters) for _ in range(self._links)]
        except Exception as error:
            raise FlowrttError(f"{name} does not start: {describe_failure(error, name)}") from None
        self.name, self.parameters = name, {**defaults, **parameters}
        self._policies, self.error = policies, None

    def disable(self, why: str) -> None:
        self.error = why
        log.warning("the policy %s is disabled, and traffic passes: %s", self.name, why)

    def decide_columns(self, link: LinkState, flows: FlowColumns, number: int) -> Verdicts | None:
        """The quick way to decide. It returns None if the policy needs `decide`."""
        if self.error:
            return Verdicts.leaving_alone(len(flows))
        policy = self._policies[number]
        # A user's subclass of one of ours may override `decide`.
        if not isinstance(policy, ColumnPolicy) or type(policy) not in BUILT_IN.values():
            return None
        try:
            return policy.decide_columns(link, flows)
        except Exception as error:
            self.disable(describe_failure(error, self.name))
            return Verdicts.leaving_alone(len(flows))

    def decide(
        self, link: LinkState, flows: Sequence[FlowState], number: int = 0
    ) -> Mapping[int, Verdict]:
        if self.error:
            return {}
        try:
            # Standard output carries the results, so the policy must not print to it.
            with redirect_stdout(sys.stderr):
                verdicts = self._policies[number].decide(link, flows)
            if not isinstance(verdicts, Mapping) or not all(
                isinstance(key, int) and isinstance(v, Verdict) for key, v in verdicts.items()
            ):
                raise TypeError("decide must return a dict from flow.id to Verdict")
        except (Exception, SystemExit) as error:
            self.disable(describe_failure(error, self.name))
            return {}
        return verdicts
