"""The time and memory that a million connections take to be sorted, or to become a DataFrame."""

import sys
import tempfile
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from flowrtt_lab.bench.whole_run import seconds_and_megabytes
from flowrtt_lab.monitor import FLOWRTT
from flowrtt_lab.synthetic import short_connections, write_capture

CONNECTIONS, _PER_SECOND = 1_000_000, 5000
# The fields to sort each format by. Python writes the last two, which takes too long to repeat.
_FIELDS = {"csv": ["rtt", "src"], "jsonl": ["rtt", "src"], "table": ["rtt"], "ppviz": ["rtt"]}
_FRAMES = {
    "pandas": "table.to_pandas()",
    "pandas without a copy": "table.to_pandas(types_mapper=pandas.ArrowDtype)",
    "polars": "polars.DataFrame(table)",
}


def _compare(commands: Mapping[str, Sequence[str]]) -> None:
    """The first is the one that the others are compared with."""
    first_s = 0.0
    for name, command in commands.items():
        seconds, megabytes = seconds_and_megabytes(*command)
        first_s = first_s or seconds
        print(
            f"  {name:<42}{seconds:6.1f} s{seconds / first_s:6.2f} x{megabytes:7.0f} MB", flush=True
        )


def _into_frame(way: str, records: str, path: str) -> list[str]:
    library = way.split()[0]
    script = f"import sys, flowrtt, {library}; table = flowrtt.read_columns(*sys.argv[1:]); "
    return [sys.executable, "-c", script + _FRAMES[way], path, records]


def run() -> None:
    with tempfile.NamedTemporaryFile() as file:
        write_capture(Path(file.name), [short_connections(CONNECTIONS, _PER_SECOND)])
        read = [*FLOWRTT, "read", file.name]
        print(f"Sorting {CONNECTIONS:,} connections of 12 packets (less is better)")
        for name, fields in _FIELDS.items():
            options = [f"--format {name}", *(f"--format {name} --sort {key}" for key in fields)]
            _compare({own: [*read, *own.split()] for own in options})

        print("The same into a DataFrame")
        commands = {"flowrtt read --format csv": [*read, "--format", "csv"]}
        for way in _FRAMES:
            if missing := [name for name in ("pyarrow", way.split()[0]) if not find_spec(name)]:
                print(f"  {way:<42} missing {missing[0]}")
                continue
            for records in ("summaries", "flows"):
                commands[f"{way}, {records}"] = _into_frame(way, records, file.name)
        _compare(commands)
