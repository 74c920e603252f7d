"""Keeping what a policy remembers of each flow in the order of the step's flows."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from flowrtt.aqm.columns import Columns, Floats, Ints, locate
from flowrtt.aqm.flow_columns import FlowColumns

_Accounts = TypeVar("_Accounts", bound=Columns)


class Ledger(Generic[_Accounts]):
    """`opened` makes the accounts of flows that are new."""

    def __init__(self, opened: Callable[[FlowColumns], _Accounts]) -> None:
        self._opened = opened
        # The accounts of the last step's flows, followed by those of absent flows.
        self._accounts: list[_Accounts] = []
        self._ids: Ints = np.zeros(0, np.int64)
        self._seen_at: Floats = np.zeros(0)

    def turn_to(self, flows: FlowColumns, time: float, remembered_s: float = 0) -> _Accounts:
        """Returns the flows' accounts, to be changed in place. The account of a flow that is no
        longer listed is kept for `remembered_s`.
        """
        count = len(flows)
        if self._accounts and self._ids[: len(self._accounts[0])].tobytes() == flows.id.tobytes():
            self._seen_at[:count] = time
            if (self._seen_at[count:] > time - remembered_s).all():
                return self._accounts[0]
        rows = locate(self._ids, flows.id)
        is_kept = self._seen_at > time - remembered_s
        is_kept[rows[rows >= 0]] = False
        kept, new = is_kept.nonzero()[0], (rows < 0).nonzero()[0]
        rows[new] = len(self._ids) + np.arange(len(new))
        known = self._opened(flows.take(new))
        if self._accounts:
            known = self._accounts[0].joined(self._accounts[1].joined(known))
        self._accounts = [known.take(rows), known.take(kept)]
        self._ids = np.concatenate([flows.id, self._ids[kept]])
        self._seen_at = np.concatenate([np.full(count, time), self._seen_at[kept]])
        return self._accounts[0]
