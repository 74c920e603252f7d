"""The public interface as a list of facts, one to a line. Run it to print the list for a release.

A fact stays true for as long as programs that rely on it keep working. So it names the position
of whatever can be given by position, and lists what is required in one line, where nothing can
be added.
"""

import argparse
import inspect
import json
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from flowrtt.aqm.policies import BUILT_IN
from flowrtt.aqm.running_policy import RunningPolicy
from flowrtt.capture import analysing
from flowrtt.export.api.schema import SERVICE
from flowrtt.export.latest import LatestResults
from flowrtt.export.metrics import _Metrics
from flowrtt.records import PolicyStatus
from flowrtt.settings import Settings
from support.commands import flowrtt

CAPTURE = Path(__file__).with_name("version-1") / "recording.pcap.gz"


def _parser_of(module):
    with (
        patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse,
        patch("signal.signal"),
        suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        import_module(module).main([])
    return parse.call_args.args[0]


def _options(command, parser):
    yield f"{command} requires {[a.dest for a in parser._actions if a.required]}"
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _options(f"{command} {name}", subparser)
            continue
        for flag in action.option_strings or [action.dest]:
            yield f"{command} {flag} takes {'no value' if action.nargs == 0 else 'a value'}"
            yield from (f"{command} {flag} {choice}" for choice in action.choices or ())


def _arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} requires {[p.name for p in named if p.default is p.empty]}"
    for position, p in enumerate(parameters):
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {p.name} at {position}"
        if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {p.name} by name"
        if p.kind is p.VAR_KEYWORD:
            yield f"{name} takes any name"
        if p.default is not p.empty:
            yield f"{name} has {p.name}={p.default!r}"


def _python(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        yield path
        if not inspect.isclass(value):
            yield from _arguments(path, value)
            continue
        yield from (
            (f"{path}.{field.name}" for field in fields(value)) if is_dataclass(value) else ()
        )
        for base in (base for base in value.__mro__ if base.__module__.startswith("flowrtt")):
            for member, found in vars(base).items():
                if member.startswith("_") and member not in ("__init__", "__enter__"):
                    continue
                if isinstance(found, property):
                    yield f"{path}.{member}"
                elif inspect.isfunction(found) and found is getattr(value, member):
                    yield from _arguments(f"{path}.{member}", found)


def _keys(prefix, record):
    for key, value in record.items():
        yield f"{prefix}.{key}"
        if isinstance(value, dict):
            yield from _keys(f"{prefix}.{key}", value)


def _output():
    for command in (("read", "--loss", "--repair"), ("orient",)):
        for line in flowrtt(*command, CAPTURE, "--format", "jsonl").stdout.splitlines():
            record = json.loads(line)
            yield from _keys(f"jsonl {record['type']}", record)
    header = flowrtt("read", CAPTURE, "--format", "csv").stdout.partition("\n")[0]
    yield from (f"csv column {n} is {name}" for n, name in enumerate(header.split(",")))


def _metrics():
    with analysing(CAPTURE, Settings(loss=True)) as controller:
        results = LatestResults(controller.settings)
        for report in controller.reports():
            results.post(report)
    status = PolicyStatus("none", {}, False, None)
    controller.queue_manager = SimpleNamespace(status=lambda: status, directions=[], overflowed=0)
    for family in _Metrics(results, controller).collect():
        for sample in family.samples:
            yield f"metric {sample.name} is a {family.type}"
            for label, value in sample.labels.items():
                yield f"metric {sample.name} has {label}" + f"={value}" * (label != "subnet")


def _proto():
    yield f"proto file {SERVICE.file.name}"
    for method in SERVICE.methods:
        result = "a stream of " * method.server_streaming + method.output_type.full_name
        yield f"rpc {method.full_name} takes {method.input_type.full_name} and gives {result}"
    for message in SERVICE.file.message_types_by_name.values():
        for field in message.fields:
            kind = field.message_type.full_name if field.message_type else f"type {field.type}"
            shape = "repeated" if field.is_repeated else "optional" if field.has_presence else "one"
            yield f"proto {field.full_name} = {field.number}: {shape} {kind}"


def surface():
    facts = {*_output(), *_metrics(), *_proto()}
    facts |= {*_options("flowrtt", _parser_of("flowrtt.cli"))}
    facts |= {*_options("flowrtt-lab", _parser_of("flowrtt_lab.cli"))}
    for module in ("flowrtt", "flowrtt.policy", "flowrtt_lab.mininet"):
        facts |= {*_python(import_module(module))}
    for name in BUILT_IN:
        facts |= {f"policy {name} {key}" for key in ("exists", *RunningPolicy(name, {}).parameters)}
    return facts


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
