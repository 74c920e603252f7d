"""The messages of v1/flowrtt.proto, and their conversion to and from records.

The build compiles the file to a descriptor, not to code, so any protobuf release can load it.
"""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_origin

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from flowrtt import _native

Message = Any
_T = TypeVar("_T")

_pool = descriptor_pool.Default()
_compiled = Path(_native.__file__).with_name("flowrtt.protoset").read_bytes()
_pool.Add(descriptor_pb2.FileDescriptorSet.FromString(_compiled).file[0])
SERVICE = _pool.FindServiceByName("flowrtt.v1.Flowrtt")


def message_class(descriptor: Any) -> Any:
    return message_factory.GetMessageClass(descriptor)


def to_fields(record: Any) -> dict[str, Any]:
    """A record as the arguments of its message. The field names are the same."""
    values = ((name, getattr(record, name)) for name in record.__match_args__)
    return {name: to_fields(v) if is_dataclass(v) else v for name, v in values if v is not None}


def to_record(kind: type[_T], message: Message) -> _T:
    values: list[Any] = []
    for field in fields(kind):  # type: ignore[arg-type]
        described = message.DESCRIPTOR.fields_by_name.get(field.name)
        if not described:  # the API lacks the fields that only captures have
            values.append(None)
            continue
        value, container = getattr(message, field.name), get_origin(field.type)
        if described.has_presence and not message.HasField(field.name):
            value = None
        elif isinstance(field.type, type) and is_dataclass(field.type):
            value = to_record(field.type, value)
        elif container in (list, dict):
            value = container(value)
        values.append(value)
    return kind(*values)
