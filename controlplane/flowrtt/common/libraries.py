"""The libraries that a small router may lack. A normal install has them all."""

from importlib.util import find_spec

from flowrtt.errors import FlowrttError

# The package that supplies each module.
_PACKAGES = {
    "grpc": "grpcio",
    "grpc_health": "grpcio-health-checking",
    "grpc_reflection": "grpcio-reflection",
    "google.protobuf": "protobuf",
    "lz4": "lz4",
    "prometheus_client": "prometheus-client",
    "pyroute2": "pyroute2",
    "rich": "rich",
    "tornado": "tornado",
    "zstandard": "zstandard",
}
API_CLIENT = "grpc", "google.protobuf"
API_SERVER = *API_CLIENT, "grpc_health", "grpc_reflection"
# What is lost without each set of modules.
_FEATURES = {
    "the API": API_SERVER,
    "the top command": ("rich",),
    "--metrics": ("prometheus_client",),
    "--web": ("tornado",),
    "zstd captures": ("zstandard",),
    "fast compression for the API": ("lz4",),
}


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:  # its parent is missing too
        return False


def missing(*modules: str) -> list[str]:
    """The packages to install for these modules. It does not load them, as they take memory."""
    return [_PACKAGES[module] for module in modules if not _is_installed(module)]


def require(feature: str, *modules: str, way_out: str = "") -> None:
    """`way_out` says how to do without the feature."""
    if packages := missing(*modules):
        fix = f"run `pip install {' '.join(packages)}`" + f", or {way_out}" * bool(way_out)
        raise FlowrttError(f"{feature} needs a library that is not installed; {fix}")


def require_standard(feature: str, module: str) -> None:
    """Some systems, such as OpenWrt, split Python's own library into several packages."""
    if not _is_installed(module):
        raise FlowrttError(
            f"{feature} needs Python's {module} module; install the package python3-{module}"
        )


def what_is_off() -> str | None:
    """One sentence about all the features that lack a library, if any does."""
    lacking = {feature: missing(*modules) for feature, modules in _FEATURES.items()}
    if not (off := [feature for feature, packages in lacking.items() if packages]):
        return None
    packages = " ".join(package for feature in off for package in lacking[feature])
    return f"off for lack of libraries: {', '.join(off)}; to have them, pip install {packages}"
