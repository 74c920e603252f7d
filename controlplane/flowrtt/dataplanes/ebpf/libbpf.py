"""The part of libbpf that we use. It is loaded at run time, so `flowrtt read` does not need it."""

import ctypes
import logging
import os
from ctypes import c_char_p, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from typing import Any

from flowrtt.errors import FlowrttError

_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "bpf_enable_stats": (c_int, c_int),
    "bpf_link_create": (c_int, c_int, c_int, c_int, c_void_p),
    "bpf_map__fd": (c_int, c_void_p),
    "bpf_map__max_entries": (c_int, c_void_p),
    "bpf_map__set_initial_value": (c_int, c_void_p, c_char_p, c_size_t),
    "bpf_map__set_max_entries": (c_int, c_void_p, c_uint32),
    "bpf_map_create": (c_int, c_int, c_char_p, c_uint32, c_uint32, c_uint32, c_void_p),
    "bpf_map_update_batch": (c_int, c_int, c_char_p, c_char_p, c_void_p, c_void_p),
    "bpf_obj_get": (c_int, c_char_p),
    "bpf_obj_get_info_by_fd": (c_int, c_int, c_void_p, c_void_p),
    "bpf_obj_pin": (c_int, c_int, c_char_p),
    "bpf_map_lookup_elem": (c_int, c_int, c_void_p, c_void_p),
    "bpf_map_update_elem": (c_int, c_int, c_void_p, c_void_p, ctypes.c_uint64),
    "bpf_object__close": (None, c_void_p),
    "bpf_object__find_map_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_object__find_program_by_name": (c_void_p, c_void_p, c_char_p),
    "bpf_object__load": (c_int, c_void_p),
    "bpf_object__open_file": (c_void_p, c_char_p, c_void_p),
    "bpf_prog_get_fd_by_id": (c_int, c_uint32),
    "bpf_prog_test_run_opts": (c_int, c_int, c_void_p),
    "bpf_program__fd": (c_int, c_void_p),
    "bpf_program__flags": (c_uint32, c_void_p),
    "bpf_program__set_autoload": (c_int, c_void_p, ctypes.c_bool),
    "bpf_program__set_flags": (c_int, c_void_p, c_uint32),
    "bpf_tc_attach": (c_int, c_void_p, c_void_p),
    "bpf_tc_detach": (c_int, c_void_p, c_void_p),
    "bpf_tc_query": (c_int, c_void_p, c_void_p),
    "libbpf_num_possible_cpus": (c_int,),
    "libbpf_set_print": (c_void_p, c_void_p),
}


class Options(ctypes.Structure):
    """libbpf's option structs start with their own size, so a prefix of one will do."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(ctypes.sizeof(self), **fields)


@cache
def library() -> ctypes.CDLL:
    try:
        libbpf = ctypes.CDLL("libbpf.so.1", use_errno=True)
    except OSError:
        raise FlowrttError(
            "libbpf 1.0 or later is not installed; on Debian or Ubuntu: apt install libbpf1"
        ) from None
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(libbpf, name)
        function.restype, function.argtypes = result, arguments
    if not logging.getLogger(__name__).isEnabledFor(logging.DEBUG):
        libbpf.libbpf_set_print(None)
    return libbpf


def call(name: str, *arguments: Any) -> int:
    """Calls a function that returns a pointer or a count, and raises OSError if it fails."""
    result: int | None = getattr(library(), name)(*arguments)
    if result is None or result < 0:
        number = ctypes.get_errno() if result is None else -result
        raise OSError(number, os.strerror(number))
    return result
