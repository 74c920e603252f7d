"""The C, built with musl and for 32-bit ARM, gives what this machine's own build gives."""

import io
import re
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from flowrtt._native import ffi
from flowrtt.common.structs import dtype
from flowrtt.one_way.tracker.weights_file import shipped_model
from flowrtt.settings import Settings
from support.captures import pcap
from support.commands import ROOT
from support.mixed_traffic import datagram_traffic, mixed_traffic

HERE, PACKAGE = Path(__file__).parent, ROOT / "controlplane" / "flowrtt"
INCLUDES = f"-I{ROOT / 'dataplane'}", f"-I{PACKAGE}"
# As in CMakeLists.txt, but with less optimisation, which would take longer than all the rest.
FLAGS = [
    "-std=gnu17",
    "-O1",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-D_GNU_SOURCE",
    "-fPIC",
    "-fvisibility=hidden",
    "-fopenmp-simd",
    "-fno-math-errno",
    "-ffp-contract=fast",
]
ARM_COMPILER = "arm-linux-gnueabihf-gcc"
# For each system: its compiler with any further flags, and what runs its programs. qemu-user allows
# most of the unaligned accesses that a real ARM would not, so the compiler is told to trap them.
SYSTEMS = {
    "native": (["cc"], []),
    "musl": (["musl-gcc"], []),
    "arm": (
        [ARM_COMPILER, "-fsanitize=alignment", "-fsanitize-undefined-trap-on-error"],
        ["qemu-arm", "-L", "/usr/arm-linux-gnueabihf"],
    ),
}
AFTER_2038 = 2**31 + 1000


def sections(output):
    found, stream = defaultdict(bytes), io.BytesIO(output)
    while line := stream.readline():
        name, size = line.split()
        found[name.decode()] += stream.read(int(size))
    return found


def write_inputs(folder):
    inputs = {
        "settings": ffi.buffer(Settings(loss=True, max_flows=1024).for_capture()),
        "weights": ffi.buffer(shipped_model()._weights),
        "capture": pcap(sorted(mixed_traffic() + datagram_traffic()), epoch=AFTER_2038),
    }
    for name, content in inputs.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in inputs]


def build(compiler, stem):
    sources = [HERE / "exercise.c", *ROOT.glob("dataplane/native/*.c"), *PACKAGE.rglob("*.c")]
    library = stem.with_suffix(".so")
    command = [*compiler, *FLAGS, *INCLUDES, "-shared", *sources, "-lm", "-o", library]
    subprocess.run(command, check=True)
    subprocess.run([*compiler, HERE / "load.c", "-o", stem], check=True)
    return stem, library


def assert_same(found, expected, name):
    """Processors round differently, as only some fuse a multiplication with an addition."""
    assert len(found) == len(expected) > 0, name
    for field in expected.dtype.names:
        ours, theirs, where = found[field], expected[field], f"{name}.{field}"
        if theirs.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4, err_msg=where)
        else:
            np.testing.assert_array_equal(ours, theirs, err_msg=where)


def test_each_system_gives_the_same_results(tool, tmp_path):
    inputs = write_inputs(tmp_path)
    for compiler, runner in SYSTEMS.values():
        for command in filter(None, (compiler, runner)):
            tool(command[0])

    def results_of(system):
        compiler, runner = SYSTEMS[system]
        program = build(compiler, tmp_path / system)
        return sections(subprocess.check_output([*runner, *program, *inputs]))

    with ThreadPoolExecutor() as pool:
        results = dict(zip(SYSTEMS, pool.map(results_of, SYSTEMS), strict=True))
    native = results.pop("native")
    rtts = np.frombuffer(native["summary_row"], dtype("summary_row"))["median_rtt_ms"]
    assert (rtts > 0).sum() > 100 and f",{AFTER_2038}.".encode() in native["text"]
    kinds = {"power": np.dtype([("power", "f8")])}
    for name in "flow", "summary", "diagnosis", "group", "history", "subnet":
        kinds[f"{name}_row"] = dtype(f"{name}_row")
    kinds["judgement"] = dtype("judgement")
    for system, found in results.items():
        assert (found["text"], found["counters"]) == (native["text"], native["counters"]), system
        for name, kind in kinds.items():
            ours, theirs = (np.frombuffer(result[name], kind) for result in (found, native))
            assert_same(ours, theirs, f"{system}: {name}")


@pytest.mark.parametrize("compiler", [ARM_COMPILER, "clang -target bpf -ffreestanding"])
def test_the_shared_structs_have_one_layout(tool, compiler):
    """The eBPF program has 64 bits even where the controller has 32, and they share memory."""
    headers = ROOT / "dataplane/core/abi.h", PACKAGE / "records/rows.h"
    text = "".join(header.read_text() for header in headers)
    checks = []
    for name in re.findall(r"^(struct \w+) {", text, re.MULTILINE):
        checks.append(f"sizeof({name}) == {ffi.sizeof(name)}")
        checks += [f"offsetof({name}, {n}) == {f.offset}" for n, f in ffi.typeof(name).fields]
    assert len(checks) > 300
    lines = ["#include <stddef.h>", '#include "records/rows.h"']
    lines += [f'_Static_assert({check}, "");' for check in checks]
    program, *flags = compiler.split()
    command = [tool(program), *flags, *INCLUDES, "-fsyntax-only", "-xc", "-"]
    subprocess.run(command, input="\n".join(lines), text=True, check=True)
