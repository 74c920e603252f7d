"""Any capture with both directions is labelled data: hide one direction, and the RTT that the two
directions show together is the truth.
"""

import re
from pathlib import Path

from flowrtt.errors import FlowrttError

NO_TRANSFERS = (
    "{} has no TCP transfer whose RTT can be measured; capture both directions, with whole TCP "
    "headers (tcpdump -s 128)"
)
_CAPTURE = re.compile(r"\.(pcap|pcapng|cap|tsh)\d*(\.(gz|xz|bz2|lz4|zst))?$", re.IGNORECASE)


def captures_in(place: Path) -> list[Path]:
    """A capture file, or those in a folder and its subfolders."""
    if place.is_file():
        return [place]
    found = sorted(
        path for path in place.rglob("*") if _CAPTURE.search(path.name) and path.is_file()
    )
    if not found:
        why = "has no capture files" if place.is_dir() else "does not exist"
        raise FlowrttError(f"{place} {why}; give a folder of .pcap or .pcapng files")
    return found


def source_of(path: Path) -> str:
    """Files that differ only by a number, such as wifi-1.pcap and wifi-2.pcap, are one source."""
    return re.sub(r"[-_.\d]+$", "", _CAPTURE.sub("", path.name)) or path.parent.name
