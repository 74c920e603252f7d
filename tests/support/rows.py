"""Packed rows with random contents."""

import numpy as np

from flowrtt._native import lib
from flowrtt.common.structs import dtype
from flowrtt.rows.names import GroupNames

NAMES = GroupNames((None, 'a "b", c', "=1+1", "Ünï\\" + "😀" * 190), frozenset({"=1+1"}))
HIGHEST = {
    "method": lib.METHOD_CUSTOM,
    "elephant": 1,
    "protocol": 2,
    "limit": 3,
    "interface": 3,
    "outer_tunnel": lib.TUNNEL_6IN4,
    "inner_tunnel": lib.TUNNEL_6IN4,
    "group": 3,
    "other_group": 3,
    "faults": 16,
    "side_faults": 16,
    "has_bounds": 1,
    "has_ended": 1,
    "is_diagnosed": 1,
    "has_losses": 1,
}
EDGES = np.array(
    [0, -0.0, 0.0005, 0.0625, 0.5, 1.5, 2.5, -0.0004, 1e11, 1e15, 3e15, 1e16, 3e38, np.nan]
)


def random_rows(kind, random, count=1500):
    rows = np.zeros(count, dtype(kind))
    for name in rows.dtype.names:
        column, either = rows[name], random.random(count) < 0.3
        if column.ndim > 1:
            column[:] = random.integers(0, 256, column.shape) * (random.random(column.shape) < 0.6)
            column[either, :12] = [0] * 10 + [255] * 2
        elif column.dtype.kind == "f":
            column[:] = np.where(either, random.choice(EDGES, count), random.lognormal(2, 5, count))
        else:
            highest = HIGHEST.get(name, np.iinfo(column.dtype).max)
            column[:] = random.integers(0, highest, count, column.dtype, endpoint=True)
            if name not in HIGHEST:
                column[:] = np.where(
                    either,
                    highest,
                    column >> random.integers(0, 8 * column.itemsize, count).astype(column.dtype),
                )
    if "sides" in rows.dtype.names:
        rows["id"], rows["sides"] = (
            np.arange(count),
            random.integers(0, 3, count) + 4 * random.integers(0, 8, count),
        )
    if "rate_bps" in rows.dtype.names:
        rows["rate_bps"] = np.nan_to_num(rows["rate_bps"])
    return rows
