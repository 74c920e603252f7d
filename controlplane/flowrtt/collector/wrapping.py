"""The VLAN and the tunnels that a flow came in, as records name them."""

from functools import lru_cache

from flowrtt.common.structs import enum_names

_KINDS = {n: name.replace("_", "-") for n, name in enum_names("tunnel_kind", "TUNNEL_").items()}


@lru_cache(maxsize=1024)
def tunnel_and_vlan(
    tunnel_id: int, vlan: int, outer: int, inner: int
) -> tuple[str | None, int | None]:
    """From the fields of a `struct wrapping`."""
    tunnel = "/".join(_KINDS[kind] for kind in (outer, inner) if kind)
    return (f"{tunnel}:{tunnel_id}" if tunnel_id else tunnel) or None, vlan or None
