"""`--method mine.py`."""

import logging
import re
import threading

import numpy as np
import pytest

import flowrtt
from flowrtt._native import lib
from flowrtt.cli.options import parse_arguments
from flowrtt.one_way.custom.method import CustomMethod
from flowrtt.one_way.custom.window import MOST_PACKETS, Window
from flowrtt_lab import cli as lab
from flowrtt_lab.recording import part
from support import commands
from support.arrivals import MSS, arrivals, flights, with_timestamps
from support.captures import STEADY
from support.commands import EXAMPLES, ROOT, assert_refused, eventually, records
from support.quic import Quic
from support.tcp import CLIENT, SERVER, Connection, sent_by

EXAMPLE = EXAMPLES / "flight_period.py"
CAPTURE = part(STEADY, ".pcap.gz")


def estimator_file(folder, body, name="Mine.py"):
    path = folder / name
    path.write_text(
        "from flowrtt import Estimator\n"
        f"class Mine(Estimator):\n    def estimate(self, arrivals):\n        {body}\n"
    )
    return path


def shown(read, packets):
    """The last arrivals of each flow."""
    seen = {}

    class Keeper(flowrtt.Estimator):
        def estimate(self, arrivals):
            seen[self] = arrivals

    read(packets, method=Keeper)
    return list(seen.values())


def test_the_example_agrees_with_two_way_measurement():
    truth = {s.name: s.median_rtt_ms for s in flowrtt.read(CAPTURE).summaries}
    found = [s for s in flowrtt.read(CAPTURE, method=EXAMPLE).summaries if s.median_rtt_ms]
    assert len(found) >= 2 and {s.method for s in found} == {"custom"}
    assert [s.median_rtt_ms for s in found] == pytest.approx([truth[s.name] for s in found], 0.1)


def test_the_command_keeps_the_files_case_and_its_prints_apart(tmp_path):
    path = estimator_file(tmp_path, "print('hello'); return 12.5, 0.25")
    run = commands.flowrtt("read", CAPTURE, "--method", path, "--format", "jsonl")
    said = {(f["rtt_ms"], f["confidence"], f["method"]) for f in records(run.stdout, "flow")}
    assert said - {(None, None, None)} == {(12.5, 0.25, "custom")} and "hello" in run.stderr
    (tmp_path / "config.toml").write_text(f'method = "{path}"')
    assert parse_arguments(["run", "--config", str(tmp_path / "config.toml")]).method == str(path)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", "ZeroDivisionError at line 4"),
        ("return 40", "must return (rtt_ms, confidence) or None, not 40"),
        ("return -1, 1", "the RTT is -1.0 ms"),
        ("return 40, 90", "the confidence is 90.0"),
        ("raise SystemExit", "SystemExit at line 4"),
        ("return (", "does not load: SyntaxError"),
        ("pass\n    history_s = 'long'", "history_s = 'long'"),
        ("pass\n    def __init__(self, x): pass", "TypeError"),
        ("pass\ndel Mine", "one subclass of Estimator with an estimate method"),
    ],
)
def test_a_faulty_file_is_explained(tmp_path, body, words):
    with pytest.raises(flowrtt.FlowrttError, match=re.escape(words)):
        flowrtt.read(CAPTURE, method=estimator_file(tmp_path, body))


def test_a_wrong_name_is_explained():
    assert_refused(commands.flowrtt("read", CAPTURE, "--method", "gone.py"), "cannot read gone.py")
    for method in ("mine", int, None):
        with pytest.raises(flowrtt.FlowrttError, match=r"choose one of auto.*or give a \.py file"):
            flowrtt.read(CAPTURE, method=method)


@pytest.mark.parametrize("body", ["return None", "return float('nan'), 0", "return None, 0"])
def test_ways_to_say_nothing(tmp_path, body):
    flows = flowrtt.read(CAPTURE, method=estimator_file(tmp_path, body)).flows
    assert flows and {flow.rtt_ms for flow in flows} == {None}


def test_which_packets_it_is_shown(read):
    packets = Connection(clock=0).handshake().bulk(150).packets
    (data,), (acks,) = (shown(read, sent_by(host, packets)) for host in (CLIENT, SERVER))
    assert data.handshake_ms == pytest.approx(40) and data.proto == "tcp"
    assert (np.diff(data.seq) == data.length[:-1]).all() and data.length.all()
    assert not acks.length.any() and (np.diff(acks.ack) > 0).all() and len(acks.time) > 10
    (of_both,) = shown(read, packets)
    assert of_both.handshake_ms is None and of_both.seq[-1] == data.seq[-1]
    quic = shown(read, Quic().handshake().download(20, window=10).packets)
    assert [(a.proto, a.ack.any(), a.seq.any()) for a in quic] == [("quic", False, False)] * 2


def test_the_window_unwraps_and_is_bounded():
    times = np.arange(4000) / 1000
    events = with_timestamps(
        arrivals(times, (np.arange(4000) * MSS - 3000 * MSS) % 2**32), times, times
    )
    events["flags"][-5], events["tsval"][-5] = 0, 0
    window = Window(history_s=3)
    window.add(events)
    given = window.arrivals(None)
    assert (given.time[0], given.time[-1]) == pytest.approx((0.999, 3.999))
    assert set(np.diff(given.seq)) == {MSS} and set(np.diff(given.tsecr)) <= {0, 1, 2}
    assert given.tsval[-5] == given.tsval[-6]
    window.add(arrivals(4 + np.arange(2 * MOST_PACKETS) / 1e6))
    assert len(window.times()) == MOST_PACKETS
    late = arrivals([5, 5.1])
    late["flags"][0] = lib.ARRIVAL_AFTER_GAP
    window.add(late)
    assert list(window.times()) == pytest.approx([5, 5.1])


def live_rounds(kind):
    """A function that plays one round of a live controller."""
    estimator = CustomMethod(kind, is_live=True).new_estimator(0)
    estimator.add(arrivals(flights(0.05, 10, 1)))

    def next_round():
        estimator.now_us += 1_000_000
        return estimator.estimate()

    return next_round


@pytest.mark.parametrize("fault", ["raises", "hangs"])
def test_live_a_failure_only_disables_it(fault, caplog):
    class Faulty(flowrtt.Estimator):
        def estimate(self, arrivals):
            while fault == "hangs":
                threading.Event().wait(0.01)
            raise KeyError("oops")

    next_round = live_rounds(Faulty)
    with caplog.at_level(logging.WARNING, "flowrtt"):
        eventually(lambda: next_round() is None and "disabled" in caplog.text)
        assert next_round() is None
    assert caplog.text.count("disabled") == 1
    assert ("oops" if fault == "raises" else "has not answered") in caplog.text


def test_live_a_late_answer_is_used_in_the_next_round():
    may_answer, has_answered = threading.Semaphore(0), threading.Event()

    class Slow(flowrtt.Estimator):
        def estimate(self, arrivals):
            may_answer.acquire()
            has_answered.set()
            return 50, 1

    next_round = live_rounds(Slow)
    assert next_round() is None
    may_answer.release()
    assert has_answered.wait(10) and eventually(next_round).rtt == 0.05
    may_answer.release()


def test_the_guide(tmp_path, capsys):
    page = (ROOT / "docs/first-estimator.md").read_text()
    assert re.search(r"```python\n(.*?)```", page, re.DOTALL)[1] in EXAMPLE.read_text()
    assert all(f"`{name}`" in page for name in flowrtt.Arrivals.__slots__)
    for suffix in (".pcap.gz", ".truth.csv.gz", ".json"):
        recording = ROOT / "tests/accuracy/recordings/route-change"
        part(tmp_path / "one", suffix).symlink_to(part(recording, suffix))
    options = "--recordings", tmp_path, "-o", tmp_path / "out", "--method", EXAMPLE
    assert lab.main(["accuracy", *map(str, options)]) == 0
    (within_10,) = re.findall(
        r"\| one-way \| \S+flight_period.py \| (\d+)/", capsys.readouterr().out
    )
    assert int(within_10) > 50
