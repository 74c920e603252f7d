"""The policies' decisions, and how policies are loaded and contained."""

from math import inf

import numpy as np
import pytest

from flowrtt.aqm.policies import BUILT_IN
from flowrtt.aqm.policies.sharing import fair_share
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.common.rates import parse_range, parse_rate
from flowrtt.errors import FlowrttError
from support.commands import assert_refused
from support.policies import decide, flow

HEAD = "from flowrtt.policy import *\nclass Mine(Policy):\n    level = 1\n"


def from_source(tmp_path, source, **parameters):
    (tmp_path / "mine.py").write_text(source)
    return RunningPolicy(str(tmp_path / "mine.py"), parameters)


@pytest.mark.parametrize("name", BUILT_IN)
def test_no_flows_idle_flows_and_unknown_rtts(name):
    assert decide(name, [], 50) == {}
    assert set(decide(name, [flow(1, 0, None), flow(2, 0, None)], 50, 100)) <= {1, 2}


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"none"}))
def test_an_l4s_sender_gets_drops_since_it_would_ignore_so_few_marks(name):
    verdicts = decide(name, [flow(1, 20), flow(2, 10)], 30, 5).values()
    assert verdicts and all(verdict.classic or verdict.drop for verdict in verdicts)


def test_fair_share():
    assert fair_share(np.array([2, 50, 50]), 30) == 14
    assert fair_share(np.array([2, 3, 4]), 30) == 25


@pytest.mark.parametrize("rtt_ms", [50, None])
def test_rtt_fair_limits_only_the_flow_above_its_share(rtt_ms):
    verdicts = decide("rtt-fair", [flow(1, 20, rtt_ms), flow(2, 5), flow(3, 5)], 5)
    assert 5e6 < verdicts[2].min_rate_bps == verdicts[1].min_rate_bps < 20e6
    assert verdicts[1].repeat and verdicts[1].min_queue_ms == 3


def test_rtt_fair_drops_the_excess_of_a_flow_that_does_not_yield():
    verdicts = decide("rtt-fair", [flow(1, 30, None, 10), flow(2, 5, 50, 10)], 50, count=40)
    assert (verdicts[1].drop, verdicts[1].probability) == (True, pytest.approx(0.5, abs=0.05))
    assert verdicts[2].probability == 0


@pytest.mark.parametrize(
    ("rtts_ms", "least_ms", "most_ms"), [([120], 15, 30), ([20, 200], 4, 15), ([120] * 4, 3, 3)]
)
def test_rtt_fair_gives_few_flows_a_queue_by_their_rtt(rtts_ms, least_ms, most_ms):
    verdicts = decide(
        "rtt-fair", [flow(n, 30 / len(rtts_ms), ms) for n, ms in enumerate(rtts_ms)], 0
    )
    assert least_ms <= verdicts[0].min_queue_ms <= most_ms and verdicts[0].classic


def test_aggressive_first_takes_the_shortest_rtt_that_is_not_answering_already():
    flows = [flow(1, 10, 100), flow(2, 10, 20), flow(3, 10, 10, since_signal_ms=5)]
    assert list(decide("aggressive-first", flows, 6)) == [2]


def test_pi_rises_with_the_queue_and_treats_all_alike():
    flows = [flow(1, 20, 10), flow(2, 5, 200)]
    early, late = decide("pi", flows, 30, 2), decide("pi", flows, 30, 20)
    assert 0 < early[1].probability < late[1].probability == late[2].probability
    assert decide("pi", flows, 5, 20)[1].probability == 0


@pytest.mark.parametrize(
    ("body", "error"),
    [
        ("1 / 0", "ZeroDivisionError at line 5"),
        ("raise SystemExit", "SystemExit"),
        ("return {1: Verdict(window_bytes=0)}", "more than 0 bytes"),
        ("return {1: Verdict(first=True)}", "`first` needs one"),
        ("return [1]", "must return a dict"),
        ("return {1: Verdict(probability=2)}", "must be 0 to 1"),
    ],
)
def test_a_policy_that_fails_is_disabled_and_reported(tmp_path, caplog, body, error):
    policy = from_source(tmp_path, f"{HEAD}    def decide(self, link, flows):\n        {body}\n")
    assert policy.decide(None, []) == policy.decide(None, []) == {}
    assert error in policy.error
    assert caplog.text.count("is disabled") == 1


def test_what_a_policy_prints_stays_out_of_the_results(tmp_path, capsys):
    source = f"print(1)\n{HEAD}    def decide(self, link, flows): return print(2) or {{}}"
    assert from_source(tmp_path, source).decide(None, []) == {}
    assert capsys.readouterr() == ("", "1\n2\n")


def test_parameters_reach_a_files_policy(tmp_path):
    source = f"{HEAD}    def decide(self, link, flows): return {{int(self.level): Verdict()}}"
    assert list(from_source(tmp_path, source, level=7).decide(None, [])) == [7]


@pytest.mark.parametrize(
    ("source", "error"),
    [("def (", "SyntaxError"), ("import absent", "line 1: No module"), (HEAD, "must define one")],
)
def test_a_file_that_does_not_load(tmp_path, source, error):
    with pytest.raises(FlowrttError, match=error):
        from_source(tmp_path, source)


@pytest.mark.parametrize("text", ["30M", "30m", "30 Mbit", "0.03G", "30000k", "3e7", "30Mbps"])
def test_rates(text):
    assert parse_rate(text) == pytest.approx(30e6)


@pytest.mark.parametrize(
    "text", ["5M-80M", "5-80M", "5 to 80 Mbit/s", "5000k \u2013 0.08G", "5M..80M"]
)
def test_ranges(text):
    assert parse_range(text, "download") == pytest.approx((5e6, 80e6))


def test_a_rate_is_a_range_with_no_room_and_auto_has_no_top():
    assert parse_range("20M", "download") == (20e6, 20e6)
    assert parse_range(" Auto", "download")[1] == inf


def test_each_direction_has_an_instance_of_the_policy(tmp_path):
    body = "self.level += 1; return {self.level: Verdict()}"
    source = f"{HEAD}    def decide(self, link, flows): {body}"
    (tmp_path / "mine.py").write_text(source)
    policy = RunningPolicy(str(tmp_path / "mine.py"), {}, links=2)
    assert [next(iter(policy.decide(None, [], number))) for number in (0, 0, 1)] == [2, 3, 2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--aqm best", "no policy 'best'"),
        ("--aqm absent.py", "cannot read absent.py"),
        ("--aqm pi --link-rate 30", "from 10k"),
        ("--aqm pi --link-rate 10000", "no unit; write 10000k or 10000M"),
        ("--aqm pi --link-overhead 999", "from -64 to 256"),
        ("--aqm pi --link-rate 30MB", "bits per second"),
        ("--aqm pi --aqm-param speed=1", "no parameter 'speed'; it has alpha"),
        ("--aqm pi --aqm-param alpha", "NAME=NUMBER"),
        ("--aqm rtt-fair --aqm-param drain_ms=0", "positive"),
        ("--aqm pi --scheduler", "--link-rate"),
        ("--scheduler", "add --aqm"),
        ("--download 20M", "name it with --wan"),
        ("--wan w --link-rate 20M", "give --download and --upload"),
        ("--wan w --upload 4", "upload is '4'"),
        ("--wan w --download fast", "or write auto"),
        ("--wan w --download 80M-5M", "the lower rate first"),
        ("--wan w --target-delay 0", "from 1 to 1000"),
        ("--wan w --download 9M --upload 1M --target-delay 9", "write auto"),
        ("--wan w --attach xdp", "leave out --attach xdp"),
        ("--wan no-such-if", "give -i only the LAN"),
    ],
)
def test_mistakes_on_the_command_line(in_process, options, words):
    assert_refused(in_process("run", "-i", "no-such-if", *options.split()), words)
