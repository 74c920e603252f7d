"""What all records have in common."""

from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(slots=True)
class Record:
    type: ClassVar[str]

    def as_dict(self) -> dict[str, Any]:
        """The record as `--format jsonl` prints it."""
        names: tuple[str, ...] = self.__match_args__
        return {"type": self.type} | {printed_name(name): getattr(self, name) for name in names}


def printed_name(field: str) -> str:
    """`class` is a keyword in Python, so only there is that field called `flow_class`."""
    return field.removeprefix("flow_")


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
