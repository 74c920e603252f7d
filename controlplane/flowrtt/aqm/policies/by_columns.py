"""The base of the policies that judge all flows at once, with NumPy."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from flowrtt.aqm.flow_columns import FlowColumns, as_columns
from flowrtt.aqm.verdicts import Verdicts
from flowrtt.policy import FlowState, LinkState, Policy, Verdict


class ColumnPolicy(Policy):
    """The queue manager calls `decide_columns`, so that it makes no objects for each flow."""

    @abstractmethod
    def judge(self, link: LinkState, flows: FlowColumns) -> Verdicts:
        """Returns a verdict for each flow, in their order."""

    def decide_columns(self, link: LinkState, flows: FlowColumns) -> Verdicts:
        # Both sides of a choice are computed for every flow, and the side that is not chosen may
        # divide by 0. So the result is checked instead.
        with np.errstate(all="ignore"):
            verdicts = self.judge(link, flows)
        verdicts.check()
        return verdicts

    def decide(self, link: LinkState, flows: Sequence[FlowState]) -> dict[int, Verdict]:
        verdicts = self.decide_columns(link, as_columns(flows)).as_objects()
        return {flow.id: verdict for flow, verdict in zip(flows, verdicts, strict=True)}
