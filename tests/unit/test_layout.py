"""The layers of docs/architecture.md: imports run one way, and nothing depends on itself."""

import ast
import re
from graphlib import TopologicalSorter

from flowrtt._native import lib
from flowrtt.methods import ALE_KINDS, METHODS, ONE_WAY_METHODS
from flowrtt.one_way import new_estimator
from flowrtt.rows.names import METHOD_NAMES
from flowrtt.settings import Settings
from support.commands import ROOT

PACKAGE = ROOT / "controlplane" / "flowrtt"
LAYERS = [
    "cli",
    "web",
    "export",
    "history",
    "capture",
    "controller",
    "diagnosis",
    "aqm",
    "access",
    "one_way",
    "collector",
    "rows",
    "dataplanes",
    "settings",
    "pages",
    "common",
    "estimator",
    "policy",
    "methods",
    "records",
    "errors",
]


def python_imports():
    """For each module, those of the package that it imports anywhere, even for types alone."""
    paths = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for name, path in paths.items():
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("flowrtt."):
                module = node.module.removeprefix("flowrtt.")
                for alias in node.names:
                    submodule = f"{module}.{alias.name}"
                    graph[name] |= {submodule if submodule in paths else module} & paths.keys()
    return {name: imported for name, imported in graph.items() if not name.startswith("__")}


def c_includes():
    """The same for C, where a file and its header count as one."""
    roots, graph = (ROOT / "dataplane", PACKAGE), {}
    for path in (path for root in roots for path in root.rglob("*.[ch]")):
        included = graph.setdefault(path.with_suffix(""), set())
        for name in re.findall(r'#include "(.*)"', path.read_text()):
            found = next(f / name for f in (path.parent, *roots) if (f / name).exists())
            included |= {found.resolve().with_suffix("")} - {path.with_suffix("")}
    return graph


def test_imports_run_one_way():
    def depth(module):
        return LAYERS.index(module.partition(".")[0])

    imports = [(name, other) for name, others in python_imports().items() for other in others]
    assert len(imports) > 100
    assert [(name, other) for name, other in imports if depth(other) < depth(name)] == []


def test_there_are_no_circles():
    for graph in (python_imports(), c_includes()):
        assert len(list(TopologicalSorter(graph).static_order())) > 50  # or it raises CycleError


def test_few_modules_are_loose():
    assert 0 < len(list(PACKAGE.glob("[a-z]*.py"))) <= 8


def test_each_method_and_kind_of_ale_exists():
    assert {Settings(method=name).mode for name in METHODS} == {
        getattr(lib, name) for name in dir(lib) if name.startswith("MODE_")
    }
    assert len({Settings(ale=kind).for_data_plane().ale_kind for kind in ALE_KINDS}) == 3
    assert len({type(new_estimator(name)) for name in ONE_WAY_METHODS}) == len(ONE_WAY_METHODS)


def test_the_architecture_page_lists_every_map():
    source = "".join(path.read_text() for path in (ROOT / "dataplane/ebpf").iterdir())
    maps = {
        *re.findall(r"^ARRAY_MAP\((\w+)", source, re.M),
        *re.findall(r"^} (\w+) SEC", source, re.M),
    }
    section = (ROOT / "docs/architecture.md").read_text().split("## BPF maps")[1].split("##")[0]
    first_cells = " ".join(re.findall(r"^\| (`[^|]*)\|", section, re.M))
    assert len(maps) > 10 and set(re.findall(r"`(\w+)`", first_cells)) == maps


def test_the_docs_list_every_method():
    def quoted(page, pattern):
        cells = re.findall(pattern, (ROOT / "docs" / page).read_text(), re.MULTILINE)
        return set(re.findall(r"`([a-z-]+)`", " ".join(cells)))

    assert quoted("commands.md", r"^\| (`[^|]*)\|") >= set(METHODS)
    assert quoted("records.md", r"^\| `method` \|(.*)") == set(METHOD_NAMES) - {None}
