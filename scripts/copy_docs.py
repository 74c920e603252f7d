"""Copies the manual into a folder for the package. A link to a file that the package lacks becomes
plain text.
"""

import re
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"!?\[([^\]]*)\]\((?!https?:)([^)#]+)(#[^)]*)?\)")


def _relinked(page: Path, shipped: set[Path]) -> str:
    def relink(link: re.Match[str]) -> str:
        target = (page.parent / link[2]).resolve()
        return link[0].replace(f"]({link[2]}", f"]({target.name}") if target in shipped else link[1]

    return _LINK.sub(relink, page.read_text())


def main(folder: Path) -> None:
    shipped = {path.resolve() for path in (ROOT / "README.md", *(ROOT / "docs").iterdir())}
    for path in shipped:
        if path.suffix == ".md":
            (folder / path.name).write_text(_relinked(path, shipped))
        else:
            shutil.copyfile(path, folder / path.name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
