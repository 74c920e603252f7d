"""Made-up arrivals, for the estimators."""

import numpy as np

from flowrtt._native import ffi, lib
from flowrtt.common.structs import dtype

MSS = 1448
EVEN = np.arange(5000) / 1000  # a packet each millisecond


def arrivals(times, seq=None):
    events = np.zeros(len(times), dtype("arrival_event"))
    events["time_us"] = np.round(np.asarray(times) * 1e6) + 2**40
    events["seq"] = np.arange(len(times)) * MSS if seq is None else seq
    events["length"] = MSS
    return events


def acks(times, acked=None):
    """Each acknowledges one more segment, unless `acked` gives the counts so far."""
    events = arrivals(times, 0)
    counts = np.arange(len(times)) if acked is None else np.asarray(acked)
    events["length"], events["ack"] = 0, (counts * MSS + 2**32 - 1_000_000) % 2**32
    return events


def with_timestamps(events, sent, echoed, ticks=(0.001, 0.001)):
    """All are in seconds. The peer's clock is about to wrap."""
    events["flags"] |= lib.ARRIVAL_TIMESTAMP
    events["tsval"] = (np.floor(np.asarray(sent) / ticks[0] + 1e-6) + 777) % 2**32
    events["tsecr"] = (np.floor(np.asarray(echoed) / ticks[1] + 1e-6) + 2**32 - 1500) % 2**32
    return events


def after_handshake(tracker, first, rtt):
    """Tells the tracker of a handshake that ended with the event `first`."""
    hints = ffi.new("struct flow_hints *")
    hints.handshake_ms, hints.anchor_us = 1000 * rtt, round(1e6 * rtt)
    hints.anchor_kind, hints.anchor_time_us = lib.ANCHOR_CLIENT_HANDSHAKE, int(first["time_us"])
    hints.anchor_tsval, hints.anchor_tsecr = int(first["tsval"]), int(first["tsecr"])
    hints.anchor_is_trusted = True
    tracker.hint(hints[0])
    return tracker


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
        estimator.now_us = int(events["time_us"][0] + (second + 1) * 1_000_000)
        estimates.append(estimator.estimate())
    return estimates


def with_retransmissions(times, lost, delay, before_us=False):
    """Each lost packet is sent again `delay` after the third that follows it."""
    seq = (np.arange(len(times)) * MSS + 2**32 - 1_000_000) % 2**32
    passed = np.delete(np.arange(len(times)), lost if before_us else [])
    all_times = np.r_[times[passed], times[np.add(lost, 3)] + delay + 1e-5]
    order = np.argsort(all_times)
    return arrivals(all_times[order], np.r_[seq[passed], seq[lost]][order])
