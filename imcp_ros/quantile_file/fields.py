"""Typed access to the fields of a JSON document, with errors that name the field."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from imcp_ros.arrays import Floats
from imcp_ros.conformal.scale import Scale

_LARGEST = 1e200
POSITIVE = 1e-200


class FieldError(Exception):
    """A field is missing or wrong."""


class Field:
    """A value, and the path that leads to it."""

    def __init__(self, value: Any, path: str = "") -> None:
        self.value = value
        self.path = path

    def refuse(self, wanted: str) -> NoReturn:
        """Raise the error for a field that is not what is `wanted`."""
        found = "" if isinstance(self.value, list | dict) else f", not {self.value!r:.60}"
        raise FieldError(
            f"{f'the field {self.path}' if self.path else 'it'} must be {wanted}{found}"
        )

    def mapping(self) -> dict[str, Any]:
        """An object."""
        return self.value if isinstance(self.value, dict) else self.refuse("a JSON object")

    def __getitem__(self, key: str) -> "Field":
        path = f"{self.path}.{key}" if self.path else key
        if key not in self.mapping():
            raise FieldError(f"the field {path} is missing")
        return Field(self.value[key], path)

    def optional(self, key: str) -> "Field":
        """A field that is null where it is missing."""
        return self[key] if key in self.mapping() else Field(None, key)

    def items(self, least: int = 0, most: float = math.inf) -> list["Field"]:
        """A list's elements."""
        if not isinstance(self.value, list) or not least <= len(self.value) <= most:
            count = f" of {least}" if least == most else f" of {least} to {most}"
            self.refuse("a list" + (count + " items" if most < math.inf else ""))
        return [Field(item, f"{self.path}[{index}]") for index, item in enumerate(self.value)]

    def text(self, choices: Sequence[str] = ()) -> str:
        """A string, and one of `choices` if there are any."""
        if not isinstance(self.value, str) or (choices and self.value not in choices):
            self.refuse(f"one of {', '.join(choices)}" if choices else "text")
        return self.value

    def optional_text(self, choices: Sequence[str] = ()) -> str | None:
        """The same, or null."""
        return None if self.value is None else self.text(choices)

    def flag(self) -> bool:
        """True or false."""
        return self.value if isinstance(self.value, bool) else self.refuse("true or false")

    def integer(self, least: int, most: int) -> int:
        """A whole number in a closed range."""
        if type(self.value) is not int or not least <= self.value <= most:
            self.refuse(f"a whole number from {least} to {most}")
        return self.value

    def number(self, above: float = 0, below: float = _LARGEST) -> float:
        """A number in an open range."""
        if type(self.value) not in (int, float) or not above < self.value < below:
            limit = f"below {below:g}" if below < _LARGEST else "finite"
            self.refuse(f"a number above {max(above, 0):g} and {limit}")
        return float(self.value)

    def array(self, *shape: int | None, least: float = -_LARGEST) -> Floats:
        """Finite numbers of at least `least`. None in the shape stands for any length."""
        wanted = " by ".join("any" if size is None else str(size) for size in shape)
        try:
            array = np.array(self.value)
        except ValueError:
            array = np.array(None)
        if array.size == 0 and array.ndim < len(shape) and not shape[0]:
            array = np.zeros([size or 0 for size in shape])
        fits = array.ndim == len(shape) and all(
            size in (None, found) for size, found in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind not in "if":
            self.refuse(f"an array of {wanted} numbers")
        if not ((array >= least) & (array < _LARGEST)).all():
            self.refuse(
                "finite" + ("" if least < 0 else " and positive" if least else " and not negative")
            )
        return array.astype(float)

    def indices(self, size: int) -> tuple[int, ...]:
        """A list of places among `size` signals."""
        return tuple(item.integer(0, size - 1) for item in self.items())

    def scale(self, rows: int, size: int) -> Scale:
        """A scale of so many rows, which reads vectors of that size."""
        knees, ceiling = self["knees"].array(None, least=0), self.optional("ceiling")
        return Scale(
            self["base"].array(rows, least=POSITIVE),
            self["weights"].array(rows, len(knees), least=0),
            self["probes"].array(len(knees), size),
            knees,
            None if ceiling.value is None else ceiling.array(rows, least=POSITIVE),
        )
