"""How the figures of up to 256 subjects are stored in one block. This is part of the file format.

A row is STORED. The rows' bytes are transposed, so that the first byte of every row comes first,
and then compressed with zlib. Most of those stretches are all zero or much alike.
"""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flowrtt.history.figures import (
    COUNTS,
    FIGURES,
    LEVELS,
    MEANS,
    SKETCHES,
    WEIGHTS,
    Figures,
    Indices,
    all_bytes,
    ratio,
)

SUBJECTS_IN_BLOCK = 256
EVERY_SUBJECT = np.ones(SUBJECTS_IN_BLOCK, bool)
# `subject` is the subject's number modulo 256. A weight is its share of all the bytes. A delay is 0
# if it is unknown, and otherwise 1 plus its steps above a microsecond. A sketch has its first
# point, and then each point's steps above the one before.
STORED = np.dtype(
    [("subject", "u1")]
    + [(name, "<i8") for name in COUNTS]
    + [(name, "<f2") for name in WEIGHTS]
    + [(name, "<u2") for name in MEANS]
    + [(name, "<u2", len(LEVELS)) for name in SKETCHES]
)
_STEPS_IN_OCTAVE, _LEAST_MS, _CODES = 128, 0.001, 4096  # so a delay is within 0.3%, up to an hour
_DELAYS_MS = np.r_[np.nan, _LEAST_MS * 2 ** (np.arange(_CODES - 1) / _STEPS_IN_OCTAVE)].astype("f4")
_LEAST_SHARE = 2.0**-24  # the least that 16 bits hold


class DamagedBlockError(Exception):
    """zlib's checksum has found what SQLite does not check."""


def _codes(delays_ms: NDArray[np.float32]) -> NDArray[np.uint16]:
    steps = _STEPS_IN_OCTAVE * np.log2(np.maximum(delays_ms, _LEAST_MS) / _LEAST_MS)
    return np.asarray(np.nan_to_num(np.minimum(np.round(steps) + 1, _CODES - 1)), np.uint16)


def _packed(subjects: NDArray[np.int64], figures: Figures) -> bytes:
    rows = np.empty(len(figures), STORED)
    rows["subject"] = subjects % SUBJECTS_IN_BLOCK
    for name in COUNTS:
        rows[name] = np.round(figures[name])
    for name in WEIGHTS:
        shares = np.clip(ratio(figures[name], all_bytes(figures)), _LEAST_SHARE, 1)
        rows[name] = np.nan_to_num(shares) * (figures[name] > 0)
    for name in MEANS:
        rows[name] = _codes(figures[name])
    for name in SKETCHES:
        rows[name] = np.diff(_codes(figures[name]), prepend=np.uint16(0))
    return zlib.compress(rows.view(np.uint8).reshape(-1, STORED.itemsize).T.tobytes())


def blocks_of(subjects: NDArray[np.int64], figures: Figures) -> dict[int, bytes]:
    """By their numbers. Block n has the subjects from 256 n on."""
    numbers = subjects // SUBJECTS_IN_BLOCK
    return {
        n: _packed(subjects[numbers == n], figures[numbers == n])
        for n in np.unique(numbers).tolist()
    }


def _planes(block: bytes) -> NDArray[np.uint8]:
    try:
        return np.frombuffer(zlib.decompress(block), np.uint8).reshape(STORED.itemsize, -1)
    except (zlib.error, TypeError, ValueError):
        raise DamagedBlockError from None


def is_sound(block: bytes) -> bool:
    try:
        _planes(block)
    except DamagedBlockError:
        return False
    return True


def unpacked(
    blocks: Sequence[bytes], wanted: NDArray[np.bool_]
) -> tuple[Indices, NDArray[np.uint8], Figures]:
    """For each row of a wanted subject: the number of its block, its subject and its figures.

    `wanted` has an entry for each of a block's subjects.
    """
    chosen = [part.T[wanted[part[0]]] for part in map(_planes, blocks)]
    numbers = np.repeat(np.arange(len(chosen)), [len(part) for part in chosen])
    rows = np.concatenate([np.empty((0, STORED.itemsize), np.uint8), *chosen]).view(STORED)[:, 0]
    figures = np.empty(len(rows), FIGURES)
    for name in COUNTS:
        figures[name] = rows[name]
    for name in WEIGHTS:
        figures[name] = rows[name] * all_bytes(figures)
    for name in MEANS:
        figures[name] = _DELAYS_MS.take(rows[name], mode="clip")
    for name in SKETCHES:
        figures[name] = _DELAYS_MS.take(np.cumsum(rows[name], 1, np.uint16), mode="clip")
    return numbers, rows["subject"], figures
