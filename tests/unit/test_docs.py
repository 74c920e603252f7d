"""The documentation's examples run, and its links lead somewhere."""

import re
from dataclasses import fields
from functools import partial
from pathlib import Path

import flowrtt
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.cli.options import parse_arguments
from flowrtt.policy import FlowState, LinkState, Verdict
from flowrtt_lab.scenario import load_scenario
from support.captures import pcap
from support.commands import ROOT
from support.commands import flowrtt as run_flowrtt
from support.tcp import Connection


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_client_example(served, monkeypatch, capsys):
    monkeypatch.setattr(flowrtt, "Client", partial(flowrtt.Client, served.api), raising=False)
    exec(blocks("README.md", "python")[0], {})
    assert len(re.findall(r" > \S+ \d+\.\d+\n", capsys.readouterr().out)) == 3


def test_the_capture_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("capture.pcap").write_bytes(pcap(Connection(clock=0).handshake().bulk(9).packets))
    exec(blocks("README.md", "python")[1], {})
    assert "192.0.2.1:40000 > 198.51.100.1:80 40.0" in capsys.readouterr().out


def test_the_dataframe_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("capture.pcap").write_bytes(pcap(Connection(clock=0).handshake().bulk(9).packets))
    exec(blocks("docs/api.md", "python")[-1], names := {})
    assert (
        names["in_pandas"]["median_rtt_ms"].max() == names["in_polars"]["median_rtt_ms"].max() == 40
    )


def test_the_commands_parse():
    commands = re.findall(
        r"^(?:sudo )?flowrtt ([^#\n]*)", "".join(blocks("README.md", "sh")), re.MULTILINE
    )
    assert {parse_arguments(line.split()).command for line in commands} == {"read", "report", "run"}


def test_the_terminal_output_is_real():
    command, shown = blocks("README.md", "console")[0].split("\n", 1)
    run = run_flowrtt(*command.split()[2:], cwd=ROOT)
    assert (run.stdout + run.stderr).split() == shown.split()


def test_the_toml_examples_load(tmp_path):
    path = tmp_path / "example.toml"
    path.write_text(blocks("docs/testbed.md", "toml")[0])
    assert load_scenario(path).flows[1].one_way
    path.write_text(blocks("docs/operations.md", "toml")[0])
    assert parse_arguments(["run", "--config", str(path)]).interface == ["eth0", "eth1"]


def test_the_policy_example(tmp_path):
    path = tmp_path / "equal_windows.py"
    path.write_text(blocks("docs/policies.md", "python")[0])
    flow = FlowState(1, "a", 1, "b", 2, 50, 1, 1e6, None, None, 1e6, None, can_cap=True)
    verdicts = RunningPolicy(str(path), {"use": 1}).decide(LinkState(0, 0.05, 8e6, 0, 0), [flow])
    assert verdicts == {1: Verdict(window_bytes=50_000)}


def test_the_policies_page_has_every_field():
    page = (ROOT / "docs/policies.md").read_text()
    names = [field.name for kind in (LinkState, FlowState, Verdict) for field in fields(kind)]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_links():
    links = [
        (page, target)
        for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"))
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert len({page for page, _ in links}) > 10
    for page, target in links:
        assert (page.parent / target).exists(), f"{page.name}: {target}"
