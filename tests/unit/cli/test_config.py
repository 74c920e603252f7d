"""The configuration file."""

import pytest

from flowrtt.cli.options import parse_arguments
from support.commands import ROOT, assert_refused


def test_the_command_line_wins_over_the_file(tmp_path):
    (tmp_path / "c").write_text('interface = "a"\nmax_flows = 99\ninterval = 2\nformat = "csv"')
    arguments = parse_arguments(["run", "--config", str(tmp_path / "c"), "--format", "table"])
    assert (arguments.interface, arguments.max_flows, arguments.interval) == (["a"], 99, 2)
    assert arguments.format == "table"
    shipped = parse_arguments(["run", "--config", str(ROOT / "deploy" / "flowrtt.toml"), "-i", "b"])
    assert (shipped.interface, shipped.api_group) == (["b"], "flowrtt")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("intervall = 1", "unknown key 'intervall'; did you mean 'interval'?"),
        ('interval = "soon"', "interval must be a number"),
        ("interval = -1", "interval is -1"),
        ("max-flows = true", "max-flows must be a whole number"),
        ('method = "guess"', "method is 'guess'; choose one of auto"),
        ("api-insecure = 1", "api-insecure must be true or false"),
        ("ipv4-prefix = 33", "ipv4-prefix must be from 0 to 32"),
        ("format = csv", "line 2"),
    ],
)
def test_a_mistake_is_reported_with_its_key(in_process, tmp_path, line, words):
    (tmp_path / "c").write_text(f'interface = ["no-such-if"]\n{line}\n')
    assert_refused(in_process("run", "--config", tmp_path / "c"), words)
