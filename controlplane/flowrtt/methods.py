"""The choices of `--method`, `--ale` and `--protocols`. The options, the settings and the testbed
all read them here. It imports nothing heavy, so that --help is quick.
"""

from typing import NamedTuple


class Method(NamedTuple):
    """`mode` and `arrivals` name members of the C enums `mode` and `arrival_policy`."""

    mode: str
    arrivals: str = "never"
    matches_exactly: bool = False
    estimator: str | None = None  # a class in flowrtt.one_way


def _published(estimator: str, matches_exactly: bool = False) -> Method:
    return Method("one_way", "always", matches_exactly, f"published.{estimator}")


METHODS = {
    "auto": Method("auto", "if_one_way", True, "tracker.tracker.Tracker"),
    "handshake": Method("handshake"),
    "ale": Method("ale"),
    "antma": Method("antma", matches_exactly=True),
    "lomb": _published("lomb.LombEstimator"),
    "clustering": _published("clustering.RealTimeClustering"),
    "clustering-batch": _published("clustering.BatchClustering"),
    # It matches data to ACKs for its data-to-ACK-to-data time.
    "frequency": _published("frequency.FrequencyEstimator", matches_exactly=True),
}
CUSTOM = Method("one_way", "all")  # a user's own estimator
ONE_WAY_METHODS = tuple(name for name, method in METHODS.items() if method.estimator)
ALE_KINDS = ("uniform", "exponential", "off")  # members of the C enum `ale_kind`
PROTOCOLS = ("tcp", "quic", "icmp")  # the C enum `protocol`, in its order


def is_estimator_file(method: str) -> bool:
    return method.lower().endswith(".py")


class MethodChoices(list[str]):
    """For argparse, which lists the names, but must also accept the name of a Python file."""

    def __contains__(self, method: object) -> bool:
        return method in METHODS or is_estimator_file(str(method))


# The values of a record's `method` that time packets against their answers. The others estimate.
MEASURING_METHODS = "timestamp", "sequence", "handshake", "spin", "ping", "antma"
