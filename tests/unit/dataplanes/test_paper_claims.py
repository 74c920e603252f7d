"""The claims of Gangam et al. and Guan et al., as seeded experiments on the real core."""

import random
from functools import cache
from statistics import fmean

import pytest
from scipy.stats import ks_2samp

from support.planes import START_US, Native, settings
from support.tcp import MSS, Connection, from_client


def ale_errors(kind, width_ms, longest_s):
    """The true delay and the error, in ms, of each sample among 4,000 segments."""
    dice, packets, truth = random.Random(1), [], {}
    for port in range(1, 4001):
        sent, delay = dice.randrange(4_000_000), dice.randrange(1, round(longest_s * 1e6))
        connection = Connection(port).client(sent / 1e6, 1, length=MSS)
        packets += connection.server((sent + delay) / 1e6, 1 + MSS).packets
        truth.setdefault(sent + delay, []).append(delay)
    plane = Native(settings(method="ale", ale=kind, ale_width=width_ms, max_flows=8192))
    samples = plane.play(sorted(packets)).of_kind("leg")
    assert len(samples) == 4000
    pairs = ((truth[s.header.time_us - START_US], s.delay_us) for s in samples)
    return [(t[0] / 1000, abs(said - t[0]) / 1000) for t, said in pairs if len(t) == 1]


def test_ale_uniform_is_within_half_a_bucket_and_a_quarter_on_average():
    errors = [error for _, error in ale_errors("uniform", 10, 0.84)]
    assert max(errors) <= 10 / 2
    assert fmean(errors) == pytest.approx(10 / 4, rel=0.05)


def test_ale_exponential_is_within_its_bucket_bounds():
    """A delay in bucket i is at least 2^(i-1) w, so the paper's 2^(i-1) w is at most the delay."""
    errors = ale_errors("exponential", 1, 1.0)
    assert all(error <= max(0.5, delay) for delay, error in errors)
    for i in (6, 7, 8):
        # Delays from 2^i to 2^(i+1) lie in bucket i or i + 1.
        in_range = [error for delay, error in errors if 2**i <= delay < 2 ** (i + 1)]
        assert max(in_range) <= 2**i
        assert 3 / 16 * 2**i * 0.9 <= fmean(in_range) <= 3 / 16 * 2 ** (i + 1)


@pytest.mark.parametrize(("kind", "span_s"), [("uniform", 0.97), ("exponential", 2.1)])
def test_ale_forgets_what_has_left_its_span(kind, span_s):
    for delay_s, count in (span_s / 2, 1), (span_s, 0):
        packets = Connection().client(0, 1, length=MSS).server(delay_s, 1 + MSS).packets
        assert len(Native(settings(method="ale", ale=kind)).play(packets).of_kind("leg")) == count


@pytest.mark.parametrize("kind", ["uniform", "exponential"])
def test_ale_counters_saturate_instead_of_wrapping(kind):
    """With one row, 16 insertions of 4 hashes each would bring a wrapping counter back to 0."""
    connection = Connection()
    for n in range(32):
        connection.client(0, 1 + n * MSS, length=MSS)
    connection.server(0.0001, 1 + MSS)
    plane = Native(settings(method="ale", ale=kind, ale_rows=1)).play(connection.packets)
    assert len(plane.of_kind("leg")) == 1


def test_the_ale_method_gives_per_flow_values(read):
    packets = Connection().handshake(0.02, 0.1).bulk(40, 0.02, 0.1, start=0.12).packets
    found = [(flow.rtt_ms, flow.method) for flow in from_client(read(packets, method="ale").flows)]
    assert found == [(pytest.approx(120, abs=5), "ale")] * 5


def test_the_link_histogram_is_fed_even_when_the_table_is_full(read):
    flows = [Connection(n).client(0, 1, length=9).server(0.08, 10) for n in range(1, 501)]
    stats = read([p for f in flows for p in f.packets], max_flows=16, elephant_packets=1).stats
    assert stats.skipped["table_full"] > 900
    assert stats.link_delay.counts[stats.link_delay.bounds_ms.index(98.304)] == 500


@cache
def hashed(key, cells):
    return random.Random(key).sample(range(cells), 3)


class PaperFilter:
    """The paper's three filters, as printed: 3 hashes, and a span of 10 s."""

    def __init__(self, cells, explicit=False, implicit=False):
        self.times, self.counts = [0.0] * cells, [0] * cells
        self.explicit, self.implicit = explicit, implicit

    def cells(self, key):
        return hashed(key, len(self.times))

    def syn(self, key, now):
        for cell in self.cells(key):
            self.times[cell], self.counts[cell] = now, min(15, self.counts[cell] + 1)

    def syn_ack(self, key, now):
        cells = self.cells(key)
        rtt = now - min(self.times[cell] for cell in cells)
        matched = all(self.counts[cell] for cell in cells) and not (self.implicit and rtt >= 10)
        for cell in cells:
            expired = self.implicit and now - self.times[cell] >= 10
            if self.counts[cell] and (self.explicit if matched else expired):
                self.counts[cell] -= 1
        return rtt if matched else None


def test_double_deletion_at_4096_cells_beats_the_others_at_65536():
    """Ten minutes at 60 SYNs a second: two thirds unanswered, and half of SYN-ACKs orphans."""
    dice, events, packets, truth = random.Random(1), [], [], []
    for key in range(1, 48_001):
        start, rtt = dice.uniform(0, 600), round(dice.lognormvariate(-2.5, 0.8), 6)
        has_syn, has_answer = key % 4 != 0, key % 4 < 2
        connection = Connection(key)
        if has_syn:
            events.append((start, "syn", key))
            connection.client(start, 0, 0, "S")
        if has_answer:
            events.append((start + rtt, "syn_ack", key))
            connection.server(start + rtt, 1, 0, "SA").client(start + rtt + 0.001, 1)
        if has_syn and has_answer:
            truth.append(rtt)
        packets += connection.packets

    events.sort()

    def distance(model):
        rtts = (getattr(model, kind)(key, time) for time, kind, key in events)
        return ks_2samp([rtt for rtt in rtts if rtt is not None], truth).statistic

    plain, counting = distance(PaperFilter(2**16)), distance(PaperFilter(2**16, explicit=True))
    as_printed = distance(PaperFilter(2**12, explicit=True, implicit=True))
    plane = Native(settings(handshake_cells=2**12, max_flows=32768)).play(sorted(packets))
    ours = [(h.total_us - h.client_leg_us) / 1e6 for h in plane.of_kind("handshake") if h.total_us]
    distances = [plain, counting, as_printed, ks_2samp(ours, truth).statistic]
    print("distance from the true distribution:", distances, "matched:", len(ours) / len(truth))
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 0.005
    assert 0.99 * len(truth) < len(ours) <= len(truth)
