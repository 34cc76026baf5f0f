"""Names for the array types in annotations. Compiled code takes its signatures from them."""

from collections.abc import Sequence
from typing import Annotated, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

# With their number of dimensions.
FloatTable: TypeAlias = Annotated[Floats, 2]
IntTable: TypeAlias = Annotated[Ints, 2]
FlagTable: TypeAlias = Annotated[Flags, 2]
IntCube: TypeAlias = Annotated[Ints, 3]


class Labelled(Protocol):
    """A pandas DataFrame or Series. Without stubs, a type checker takes anything for those."""

    @property
    def index(self) -> object: ...

    def to_numpy(self) -> object: ...


Numbers: TypeAlias = Sequence[float] | np.ndarray | Labelled
Table: TypeAlias = Sequence[Sequence[float]] | Numbers


class Struct:
    """Named numbers that compiled code changes in place. A subclass annotates its fields."""


S = TypeVar("S", bound=Struct)


def dtype_of(struct: type[Struct]) -> np.dtype:
    return np.dtype((np.record, list(struct.__annotations__.items())), align=True)


def new_struct(struct: type[S], **values: float) -> S:
    """A NumPy record with the fields of `struct`. Those not given are zero."""
    record = np.zeros(1, dtype_of(struct))[0]
    for name, value in values.items():
        record[name] = value
    return record


def values_of(struct: Struct) -> dict[str, float]:
    record = np.asarray(struct)
    return dict(zip(record.dtype.names or (), record.item(), strict=True))
