"""How a type states what a saved analysis keeps of it."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)


class StoredType(NamedTuple):
    name: str
    fields: dict[str, str]
    """For each name in the file, the attribute and constructor argument that it stands for."""


STORED_TYPES: dict[type, StoredType] = {}
"""The only types that a saved file can make."""


def stored(name: str, /, *same: str, **renamed: str) -> Callable[[Class], Class]:
    """Let a class be saved under `name`, with the attributes `same`, and `renamed` ones.

    These names are the file format, and the attributes behind them may change freely. A field that
    is added later needs a default, which older files then get. Any other change needs a migration.
    """

    def register(cls: Class) -> Class:
        STORED_TYPES[cls] = StoredType(name, {field: field for field in same} | renamed)
        return cls

    return register
