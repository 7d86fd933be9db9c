"""Typed records: a class that lists fields for mypy, and the structured dtype that holds them for numba.

An instance is one element of a structured array, and a view of it. Python and kernels both read its fields as
attributes.
"""

import inspect
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

if TYPE_CHECKING:

    class Element:
        """All that is used of np.void, whose own `mean` and `flags` would clash with fields of those names."""

        dtype: np.dtype

        def __getitem__(self, name: str) -> Any: ...
        def __setitem__(self, name: str, value: Any) -> None: ...
        def __buffer__(self, flags: int, /) -> memoryview: ...
        def item(self) -> tuple[Any, ...]: ...

else:
    Element = np.void

SCALARS = {float: "f8", int: "i8", bool: "?"}


class Field(NamedTuple):
    element: Any
    shape: tuple[int, ...]


def typed(element: "str | type[Record]", *shape: int) -> Any:
    """For an array, or a number that is not 64 bits wide."""
    return Field(element, shape)


def accessor(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


class Record(Element):
    layout: ClassVar[np.dtype]
    _fields: ClassVar[dict[str, Field]] = {}
    _offsets: ClassVar[dict[str, int]]
    _aligned: ClassVar[np.dtype]  # the same without classes, since numpy forgets the alignment of a dtype that has one

    def __init_subclass__(cls) -> None:
        own = inspect.get_annotations(cls)
        cls._fields = {name: each for name, each in cls._fields.items() if name not in own}
        for name, annotation in own.items():
            cls._fields[name] = cls.__dict__.get(name) or Field(SCALARS.get(annotation, annotation), ())
            setattr(cls, name, accessor(name))
        names, fields = list(cls._fields), cls._fields.values()
        plain, typed = (
            [np.dtype((getattr(element, form, element), shape)) for element, shape in fields]
            for form in ("_aligned", "layout")
        )
        cls._aligned = np.dtype(list(zip(names, plain, strict=True)), align=True)
        offsets = [place[1] for place in (cls._aligned.fields or {}).values()]
        cls._offsets = dict(zip(names, offsets, strict=True))
        layout: Any = {"names": names, "formats": typed, "offsets": offsets, "itemsize": cls._aligned.itemsize}
        cls.layout = np.dtype((cls, np.dtype(layout, align=True)))

    @classmethod
    def blank(cls) -> Self:
        """All zeros."""
        return np.zeros(1, cls.layout)[0]

    @classmethod
    def over(cls, numbers: np.ndarray) -> Self:
        """A view of an array that holds one record's bytes."""
        return np.frombuffer(numbers, cls.layout)[0]

    @classmethod
    def unknown(cls) -> Self:
        """NaN wherever a field can hold it."""
        record = cls.blank()
        for name, (element, _) in cls._fields.items():
            if element in ("f4", "f8"):
                record[name] = np.nan
            elif not isinstance(element, str):
                record[name] = element.unknown()
        return record

    @classmethod
    def name_of(cls, published: str) -> str:
        return next(name for name in cls._fields if published_name(name) == published)

    @classmethod
    def offset_of(cls, name: str) -> int:
        """In bytes."""
        return cls._offsets[name]

    def as_array(self) -> np.ndarray:
        """A view with one element."""
        return np.asarray(self).reshape(1)

    def as_floats(self) -> np.ndarray:
        """A copy, of a record that holds nothing else."""
        return np.frombuffer(bytearray(self.tobytes()))

    def tobytes(self) -> bytes:
        return self.as_array().tobytes()

    def copy(self) -> Self:
        return np.frombuffer(bytearray(self.tobytes()), self.layout)[0]


def published_name(name: str) -> str:
    """Profiles, settings and snapshots end a C-rate's name with `_c`, which in the code is for Celsius alone."""
    return name.replace("_c_rate", "_c")
