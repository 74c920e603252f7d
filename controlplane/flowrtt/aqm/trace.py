"""`--aqm-trace`: what the policy saw at each step, and what it decided."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict

from flowrtt.policy import FlowState, LinkState, Verdict


class Trace:
    """Passes one line of JSON to `write` for each step of each link."""

    def __init__(self, write: Callable[[Iterable[str]], None]) -> None:
        self._write = write

    def add(
        self, link: LinkState, flows: Sequence[FlowState], verdicts: Mapping[int, Verdict]
    ) -> None:
        judged = [
            asdict(flow) | {"verdict": asdict(verdicts[flow.id]) if flow.id in verdicts else None}
            for flow in flows
        ]
        # `default` converts the NumPy numbers that a policy may have put in its verdicts.
        self._write([json.dumps({"link": asdict(link), "flows": judged}, default=float)])
