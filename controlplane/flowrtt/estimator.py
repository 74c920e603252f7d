"""What a user's one-way estimator is written against. docs/first-estimator.md is the guide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Arrivals:
    """A flow's latest packets, oldest first. Each array has an entry for each packet.

    The TCP header's numbers are counted on past their wrap at 2**32, so they can be subtracted.
    They are 0 for QUIC, as are `tsval` and `tsecr` for TCP without timestamps.
    """

    time: "NDArray[np.float64]"  # in seconds since the first packet that the estimator was given
    length: "NDArray[np.int64]"  # of the payload, in bytes; 0 for a pure ACK
    seq: "NDArray[np.int64]"
    ack: "NDArray[np.int64]"
    tsval: "NDArray[np.int64]"
    tsecr: "NDArray[np.int64]"
    proto: str  # "tcp" or "quic"
    handshake_ms: float | None  # the handshake's RTT, if it was timed from this direction alone


class Estimator(ABC):
    """Each flow gets an instance of its own, so an estimator may keep state between calls."""

    history_s: float = 5  # how far back the arrivals reach

    @abstractmethod
    def estimate(self, arrivals: Arrivals) -> tuple[float, float] | None:
        """The RTT in milliseconds and a confidence from 0 to 1, or None to say nothing.

        It is called about once a second while the flow has new packets.
        """
