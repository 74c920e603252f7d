"""Imitating a small router: an installation with few libraries, and little memory."""

import sysconfig
import venv
from collections.abc import Iterable
from importlib.metadata import distribution
from pathlib import Path

# The libraries of flowrtt's that OpenWrt packages.
OPENWRT_LIBRARIES = "cffi", "numpy", "pyroute2"


def install_with_only(folder: Path, libraries: Iterable[str] = OPENWRT_LIBRARIES) -> list[str]:
    """Makes a Python environment that links to our flowrtt and to those libraries, and has no
    others. Returns the command that starts flowrtt in it.
    """
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    for installed in map(distribution, ("flowrtt", *libraries)):
        for name in {file.parts[0] for file in installed.files or ()} - {"..", "__pycache__"}:
            (packages / name).symlink_to(str(installed.locate_file(name)))
    return [str(folder / "bin" / "python"), "-m", "flowrtt"]


def with_memory(mebibytes: int, folder: Path) -> list[str]:
    """A prefix for a command, to which /proc/meminfo then shows that much. Nothing enforces it."""
    (shown := folder / "meminfo").write_text(f"MemTotal: {1024 * mebibytes} kB\n")
    script = 'mount --bind "$0" /proc/meminfo && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, str(shown)]
