"""A BPF map of each flow's RTT, for other programs to read. docs/policies.md gives its layout."""

import ctypes
import os
import time
from contextlib import suppress
from typing import Self

import numpy as np

from flowrtt.dataplanes.ebpf.libbpf import call
from flowrtt.errors import FlowrttError
from flowrtt.rows.arrays import as_rows
from flowrtt.rows.report import Report
from flowrtt.rows.selection import Filter

KEY = np.dtype([("src", "u1", 16), ("dst", "u1", 16), ("src_port", ">u2"), ("dst_port", ">u2")])
VALUE = np.dtype([("time_ns", "u8"), ("rate_bps", "u8"), ("rtt_us", "u4"), ("percent", "u4")])
_NAME, _LRU_HASH, _NAME_OFFSET = b"flowrtt_rtt_v1", 9, 24


def _is_ours(path: bytes) -> bool:
    with suppress(OSError):
        fd, info = call("bpf_obj_get", path), ctypes.create_string_buffer(_NAME_OFFSET + 16)
        try:
            call("bpf_obj_get_info_by_fd", fd, info, ctypes.byref(ctypes.c_uint32(len(info))))
        finally:
            os.close(fd)
        return info.raw[_NAME_OFFSET:].rstrip(b"\0") == _NAME
    return False


def check_pinnable(path: str) -> None:
    """Raises FlowrttError if the map could not be pinned at `path`. A map of ours that is already
    there is left alone, since its controller may still be running.
    """
    if os.path.lexists(path) and not _is_ours(os.fsencode(path)):
        raise _refusal(path, "File exists")
    if not os.path.lexists(path):
        with PinnedMap(path, 1):
            pass


def _refusal(path: str, reason: str | None) -> FlowrttError:
    return FlowrttError(
        f"cannot pin the map at {path}: {reason}; give a new name without a dot on a BPF file "
        "system (mount -t bpf bpf /sys/fs/bpf), which for the service is in "
        "/sys/fs/bpf/flowrtt-service"
    )


class PinnedMap:
    def __init__(self, path: str, max_flows: int) -> None:
        self._path = os.fsencode(path)
        if _is_ours(self._path):  # left by a kill -9
            os.unlink(self._path)
        try:
            sizes = KEY.itemsize, VALUE.itemsize, 2 * max_flows
            self._fd = call("bpf_map_create", _LRU_HASH, _NAME, *sizes, None)
            call("bpf_obj_pin", self._fd, self._path)
        except OSError as error:
            raise _refusal(path, error.strerror) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path)
        os.close(self._fd)

    def post(self, report: Report) -> None:
        rows = as_rows(report.flow_rows)
        # The key has no protocol, so TCP is written last and replaces a QUIC flow with the same
        # key.
        rows = np.concatenate([Filter(proto=proto).apply(rows) for proto in ("quic", "tcp")])
        keys, values = np.zeros(len(rows), KEY), np.zeros(len(rows), VALUE)
        for name in KEY.names or ():
            keys[name] = rows[name]
        values["time_ns"], values["rate_bps"] = time.monotonic_ns(), rows["rate_bps"]
        values["rtt_us"] = np.nan_to_num(rows["rtt_ms"] * 1000)
        values["percent"] = np.nan_to_num(np.round(rows["confidence"] * 100))
        count = ctypes.byref(ctypes.c_uint32(len(rows)))
        call("bpf_map_update_batch", self._fd, keys.tobytes(), values.tobytes(), count, None)
