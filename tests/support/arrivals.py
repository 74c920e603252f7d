"""Made-up arrivals, for the estimators."""

import numpy as np

from flowrtt._native import lib
from flowrtt.common.structs import dtype

MSS = 1448


def arrivals(times, seq=None):
    events = np.zeros(len(times), dtype("arrival_event"))
    events["time_us"] = np.round(np.asarray(times) * 1e6) + 2**40
    events["seq"] = np.arange(len(times)) * MSS if seq is None else seq
    events["length"] = MSS
    return events


def with_timestamps(events, sent, echoed):
    """Both are in seconds. The receiver's clock is about to wrap."""
    events["flags"] |= lib.ARRIVAL_TIMESTAMP
    events["tsval"] = np.floor(np.asarray(sent) * 1000) + 777
    events["tsecr"] = (np.floor(np.asarray(echoed) * 1000) + 2**32 - 1500) % 2**32
    return events


def flights(rtt, window, seconds, start=0.0, busy=0.4):
    """Times of a window-limited flow, which sends for the share `busy` of each RTT."""
    n = np.arange(round(seconds / rtt) * window)
    noise = np.random.default_rng(1).normal(0, rtt / 200, len(n))
    return np.sort(start + (n // window + n % window / window * busy) * rtt + noise)


def each_second(estimator, events):
    seconds = (events["time_us"] - events["time_us"][0]) // 1_000_000
    estimates = []
    for second in np.unique(seconds):
        estimator.add(events[seconds == second])
        estimates.append(estimator.estimate())
    return estimates
