"""A one-way estimator: a sender that its window limits sends one flight in each RTT.

Try it with: flowrtt read capture.pcap --method examples/flight_period.py
"""

import numpy as np

from flowrtt import Arrivals, Estimator


class FlightPeriod(Estimator):
    history_s = 2

    def estimate(self, arrivals: Arrivals) -> tuple[float, float] | None:
        times = arrivals.time[arrivals.length > 0]
        if len(times) < 20:
            return None
        # A flight starts after a gap of more than half the fourth-longest gap.
        gaps = np.diff(times)
        starts = times[1:][gaps > np.sort(gaps)[-4] / 2]
        periods = np.diff(starts)
        if not 3 < len(starts) < len(times) / 4:  # evenly spaced packets show no flights
            return None
        period = np.median(periods)
        agreeing = np.mean(np.abs(periods / period - 1) < 0.1)
        return (1000 * float(period), float(agreeing)) if agreeing > 0.6 else None
