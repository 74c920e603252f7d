"""What `flowrtt doctor` asks the kernel about XDP. pyroute2 is too large for `flowrtt run`."""

import os

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink import NLM_F_REQUEST, genlmsg
from pyroute2.netlink.generic import GenericNetlinkSocket

from flowrtt.errors import FlowrttError

_GET_DEVICE, _XDP_BASIC = 1, 1  # from linux/netdev.h


class _Device(genlmsg):  # type: ignore[misc]
    nla_map = (("UNSPEC", "none"), ("INDEX", "uint32"), ("PAD", "none"), ("XDP_FEATURES", "uint64"))


def has_xdp_program(index: int) -> bool:
    try:
        with IPRoute() as kernel:
            links = kernel.get_links(index)
            return any(link.get(("IFLA_XDP", "IFLA_XDP_ATTACHED")) for link in links)
    except NetlinkError as error:
        raise FlowrttError(f"cannot describe the interface: {os.strerror(error.code)}") from None


def has_native_xdp(index: int) -> bool | None:
    """Without attaching, which resets the link on many cards. None before Linux 6.3."""
    request = _Device()
    request.update(cmd=_GET_DEVICE, version=1, attrs=[("INDEX", index)])
    with GenericNetlinkSocket() as kernel:
        kernel.module_err_level = "debug"
        try:
            kernel.bind("netdev", _Device)
        except NetlinkError:
            return None
        try:
            (device,) = kernel.nlm_request(request, kernel.prid, NLM_F_REQUEST)
        except NetlinkError:
            return False
    return bool(device.get("XDP_FEATURES", 0) & _XDP_BASIC)
