"""The compiled P4 program."""

import hashlib
import logging
import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from finsy import P4Schema
from finsy.proto import p4i
from google.protobuf import text_format

from flowrtt import _native
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

SOURCE = Path(_native.__file__).with_name("p4src") / "flowrtt.p4"
_CONFIG, _INFO = "flowrtt.json", "flowrtt.p4info.txt"
_HOMES = {
    "p4c-bm2-ss": "p4c#installing-p4c-from-source",
    "simple_switch_grpc": "behavioral-model#installing-bmv2",
}


def find_tool(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise FlowrttError(
        f"{name} is not on PATH; install it from https://github.com/p4lang/{_HOMES[name]}"
    )


def load_program(folder: str | Path) -> P4Schema:
    try:
        info = text_format.Parse(
            Path(folder, _INFO).read_bytes(), p4i.P4Info(), allow_unknown_field=True
        )
        return P4Schema(info, Path(folder, _CONFIG).read_bytes())
    except (OSError, ValueError, text_format.ParseError) as error:
        fix = f"compile with: p4c-bm2-ss {SOURCE} -o {_CONFIG} --p4runtime-files {_INFO}"
        raise FlowrttError(f"{folder} holds no compiled program ({error}); {fix}") from None


def compile_program(*options: str) -> P4Schema:
    """With the p4c on PATH. That takes a while, so the result is cached."""
    compiler = find_tool("p4c-bm2-ss")
    digest = hashlib.sha256(f"{os.stat(compiler).st_mtime_ns} {options}".encode())
    for source in sorted(SOURCE.parent.glob("*.p4")):
        digest.update(source.read_bytes())
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    cached = Path(cache, "flowrtt", digest.hexdigest()[:16])
    with suppress(FlowrttError):
        return load_program(cached)
    log.info("compiling the P4 program")
    with tempfile.TemporaryDirectory() as folder:
        command = [compiler, *options, str(SOURCE), "-o", _CONFIG, "--p4runtime-files", _INFO]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if run.returncode:
            raise FlowrttError(f"p4c failed; version 1.2.4 is known to work:\n{run.stderr.strip()}")
        with suppress(OSError):  # then it compiles again next time
            shutil.copytree(folder, cached, dirs_exist_ok=True)
        return load_program(folder)
