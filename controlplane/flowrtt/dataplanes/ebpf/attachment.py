"""Our programs on one interface. Links detach by themselves when the process ends."""

import ctypes
import errno
import logging
import os
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from flowrtt.dataplanes.ebpf import interfaces, tc_filter
from flowrtt.dataplanes.ebpf.libbpf import Options, call
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.dataplanes.ebpf.xdp_choice import why_tc_is_better
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

# From linux/bpf.h and linux/if_link.h.
_BPF_XDP, _XDP_FLAGS_DRV_MODE = 37, 4
_BPF_TCX, _BPF_F_BEFORE = {"ingress": 46, "egress": 47}, 8
_LINK_INFO = struct.Struct("16xI")  # `struct bpf_link_info`, as far as its interface

_CHECK_EVERY_S = 1
_ON_XDP = "native XDP on ingress (which keeps later XDP programs off it)"


class _LinkOptions(Options):
    _fields_ = (("sz", ctypes.c_size_t), ("flags", ctypes.c_uint32))


def _is_attached(link: int) -> bool:
    """A link that has been detached from outside has the interface 0."""
    info = ctypes.create_string_buffer(_LINK_INFO.size)
    call("bpf_obj_get_info_by_fd", link, info, ctypes.byref(ctypes.c_uint32(len(info))))
    return bool(_LINK_INFO.unpack(info)[0])


class Attachment:
    """`mode` is auto, xdp, tc, or tc-filter for TC as kernels before 6.6 have it."""

    def __init__(
        self, program: Program, name: str, mode: str = "auto", is_wan: bool = False
    ) -> None:
        self.name, self._is_wan = name, is_wan
        self.index: int | None = None
        self._program, self._mode = program, mode
        self._hooks = ExitStack()
        self._checks: list[Callable[[], bool]] = []  # of whether each hook is still in place
        self._next_check_s, self._last_problem = 0.0, ""
        index = interfaces.require_index(name)
        self._lock = interfaces.claim(name)
        try:
            self._attach(index)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hooks.close()
        self._lock.close()

    @property
    def is_attached(self) -> bool:
        return bool(self._checks)

    def follow_interface(self) -> None:
        """Attaches again if the interface was deleted and has come back, or if another program has
        removed our hooks.
        """
        index, now_s = interfaces.current_index(self.name, self._lock), time.monotonic()
        if index == self.index and now_s < self._next_check_s:
            return
        self._next_check_s = now_s + _CHECK_EVERY_S
        if index == self.index and self.is_attached:
            if all(check() for check in self._checks):
                return
            if interfaces.current_index(self.name, self._lock):
                log.warning("another program has removed our hooks from %s", self.name)
        self._detach()
        self.index = index
        try:
            if index is None:
                raise FlowrttError(f"{self.name} is gone; waiting for it to come back")
            self._attach(index)
            self._last_problem = ""
        except FlowrttError as error:
            self._detach()
            if str(error) != self._last_problem:
                log.warning("%s", error)
            self._last_problem = str(error)

    def _detach(self) -> None:
        self._checks.clear()
        with suppress(FlowrttError, OSError):  # the interface may vanish while we tidy up
            self._hooks.close()

    def _attach(self, index: int) -> None:
        self.index = index
        try:
            suffix = "" if interfaces.has_ethernet_header(self.name) else "_ip"
            stem = "flowrtt_wan" if self._is_wan else "flowrtt"
            if f"{stem}_out{suffix}" not in self._program.entries:
                raise FlowrttError(f"{self.name} is now another kind of interface; restart flowrtt")
            tc_filter.remove_ours(index)
            if why_not := self._attach_xdp(index, is_ethernet=not suffix):
                if self._mode == "xdp":
                    raise FlowrttError(f"no XDP on {self.name}: {why_not}; use --attach tc")
                self._attach_tc(index, "ingress", f"{stem}_in{suffix}")
            self._attach_tc(index, "egress", f"{stem}_out{suffix}")
        except OSError as error:
            raise FlowrttError(f"cannot attach to {self.name}: {error.strerror}") from None
        ingress = f"TC on ingress ({why_not})" if why_not else _ON_XDP
        if not self._is_wan:
            log.info("watching %s: %s, TC on egress", self.name, ingress)

    def _link(self, program: str, index: int, attach_type: int, flags: int) -> None:
        options = ctypes.byref(_LinkOptions(flags=flags))
        program_fd = self._program.program_fd(program)
        link = call("bpf_link_create", program_fd, index, attach_type, options)
        self._hooks.callback(os.close, link)
        self._checks.append(partial(_is_attached, link))

    def _attach_xdp(self, index: int, is_ethernet: bool) -> str | None:
        """None if XDP is now attached, or else the reason that it is not."""
        if self._mode not in ("auto", "xdp"):
            return "as asked"
        if self._program.has_wan:
            return "XDP cannot tell the WAN whose packet it is"
        if not is_ethernet:
            return "it has no Ethernet header"
        if self._mode == "auto" and (reason := why_tc_is_better(self.name, index)):
            return reason
        try:
            self._link("flowrtt_xdp", index, _BPF_XDP, _XDP_FLAGS_DRV_MODE)
        except OSError as error:
            if error.errno in (errno.EBUSY, errno.EEXIST):
                return "another XDP program is attached"
            if error.errno == errno.EOPNOTSUPP:
                return "its driver has no native XDP"
            return f"its driver refused XDP: {error.strerror}"
        return None

    def _attach_tc(self, index: int, direction: str, program: str) -> None:
        if self._mode != "tc-filter":
            try:
                return self._link(program, index, _BPF_TCX[direction], _BPF_F_BEFORE)
            except OSError as error:
                if error.errno != errno.EINVAL:  # what a kernel without tcx says
                    raise
        self._hooks.callback(tc_filter.remove_ours, index)
        self._checks.append(
            tc_filter.attach(self.name, direction, self._program.program_fd(program))
        )
        return None
