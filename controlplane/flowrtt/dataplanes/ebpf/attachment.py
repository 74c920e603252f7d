"""Our programs on one interface. Links detach by themselves when the process ends."""

import ctypes
import errno
import logging
import os
from contextlib import ExitStack
from typing import Self

from flowrtt.dataplanes.ebpf import interfaces, tc_filter
from flowrtt.dataplanes.ebpf.libbpf import Options, call
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.errors import FlowrttError

log = logging.getLogger(__name__)

# From linux/bpf.h and linux/if_link.h.
_BPF_XDP, _XDP_FLAGS_DRV_MODE = 37, 4
_BPF_TCX, _BPF_F_BEFORE = {"ingress": 46, "egress": 47}, 8


class _LinkOptions(Options):
    _fields_ = (("sz", ctypes.c_size_t), ("flags", ctypes.c_uint32))


class Attachment:
    """`mode` is auto, xdp, tc, or tc-filter for TC as kernels before 6.6 have it."""

    def __init__(
        self, program: Program, name: str, mode: str = "auto", is_wan: bool = False
    ) -> None:
        self.name, self._is_wan = name, is_wan
        self.index: int | None = None
        self._program, self._mode = program, mode
        self._hooks = ExitStack()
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

    def follow_interface(self) -> None:
        """Attaches again if the interface was deleted and has come back."""
        index = interfaces.find_index(self.name)
        if index == self.index:
            return
        self._hooks.close()
        self.index = index
        if index is None:
            log.warning("%s is gone; waiting for it to come back", self.name)
            return
        try:
            self._attach(index)
        except FlowrttError as error:
            log.warning("%s", error)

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
        ingress = f"TC on ingress ({why_not})" if why_not else "native XDP on ingress"
        if not self._is_wan:
            log.info("watching %s: %s, TC on egress", self.name, ingress)

    def _link(self, program: str, index: int, attach_type: int, flags: int) -> None:
        options = ctypes.byref(_LinkOptions(flags=flags))
        program_fd = self._program.program_fd(program)
        link = call("bpf_link_create", program_fd, index, attach_type, options)
        self._hooks.callback(os.close, link)

    def _attach_xdp(self, index: int, is_ethernet: bool) -> str | None:
        """None if XDP is now attached, or else the reason that it is not."""
        if self._mode not in ("auto", "xdp"):
            return "as asked"
        if self._program.has_wan:
            return "XDP cannot tell the WAN whose packet it is"
        if not is_ethernet:
            return "it has no Ethernet header"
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
        return tc_filter.attach(self.name, direction, self._program.program_fd(program))
