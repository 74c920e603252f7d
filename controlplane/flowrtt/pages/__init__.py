"""The parts that the report and the live page share: markup, tables, plots, styles and scripts."""

from importlib.resources import files
from pathlib import Path

from flowrtt import _native

PLOTLY = Path(_native.__file__).with_name("plotly.min.js.gz")


def asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")
