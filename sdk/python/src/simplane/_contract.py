"""The contract's message classes.

They are built from descriptors rather than generated: generated code would tie users to one version
of protobuf, and a pool of our own cannot clash with classes that they generate themselves.
"""

from importlib import resources
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

VERSION = 1

_POOL = descriptor_pool.DescriptorPool()
_DESCRIPTORS = resources.files("simplane").joinpath("contract.binpb").read_bytes()
for _file in descriptor_pb2.FileDescriptorSet.FromString(_DESCRIPTORS).file:
    _POOL.AddSerializedFile(_file.SerializeToString())


def message(name: str) -> Any:
    """The class of a message in `simplane.v1`."""
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"simplane.v1.{name}"))


def optional(owner: Any, field: str) -> Any:
    """A field's value, or None if it is unset."""
    return getattr(owner, field) if owner.HasField(field) else None
