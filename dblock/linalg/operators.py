"""Operator algebra: matrices that are known only by their products with tall arrays."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from numbers import Number
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from dblock.errors import InputError
from dblock.graph.csr import Cuts
from dblock.runtime.job import Job, current_job, job
from dblock.tall.array import Tall


class Precision(Enum):
    """The form in which a product with the edges takes X. Its sums are always float32."""

    SINGLE = auto()
    BFLOAT16 = auto()
    """The upper half of a float32: the same range, two or three digits, and half the traffic."""


class Operator(ABC):
    """A matrix that is never formed. Start from `as_operator`, and combine.

    ``a.H`` is the adjoint; ``2 * a``, ``a + b``, ``a - b``, ``a @ b`` and ``a.scaled(...)`` are
    operators; and ``a @ x`` multiplies a NumPy array, in single precision.

    Examples
    --------
    >>> from dblock.linalg import as_operator
    >>> a = as_operator(np.array([[0, 1], [0, 0]]))
    >>> (a + 2 * a.H) @ np.array([1, 10])
    array([10.,  2.], dtype=float32)
    """

    row_cuts: Cuts
    column_cuts: Cuts
    dtype: np.dtype = np.dtype(np.float32)

    __array_ufunc__ = None  # so that a NumPy number times an operator comes to __rmul__

    @abstractmethod
    def apply(self, x: Tall, precision: Precision) -> Tall:
        """The recipe for this operator times ``x``. ``a @ x`` is this in single precision."""

    @abstractmethod
    def adjoint(self) -> "Operator":
        """The conjugate transpose."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.row_cuts[-1], self.column_cuts[-1]

    @property
    def H(self) -> "Operator":
        return self.adjoint()

    def all_cuts(self) -> set[Cuts]:
        """The cuts of every tall array that a product makes on its way."""
        parts = [part.all_cuts() for part in vars(self).values() if isinstance(part, Operator)]
        return {self.row_cuts, self.column_cuts}.union(*parts)

    def scaled(self, rows: np.ndarray, columns: np.ndarray) -> "Operator":
        """diag(rows) · self · diag(columns)."""
        return Diagonal(rows, self.row_cuts) @ self @ Diagonal(columns, self.column_cuts)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return Product(self, other)
        if isinstance(other, Tall):
            return self.apply(other, Precision.SINGLE)
        values = np.asarray(other)
        if values.shape[:1] != self.shape[1:]:
            raise InputError(f"An operator of shape {self.shape} cannot multiply {values.shape}.")
        with job():
            x = Tall.of(single_precision(values).reshape(len(values), -1), self.column_cuts)
            return (self @ x).to_numpy().reshape(-1, *values.shape[1:])

    def __add__(self, other: "Operator") -> "Operator":
        return Sum(self, other)

    def __sub__(self, other: "Operator") -> "Operator":
        return Sum(self, -1 * other)

    def __mul__(self, factor: complex) -> "Operator":
        if not isinstance(factor, Number):
            return NotImplemented
        return Multiple(complex(factor) if np.iscomplexobj(factor) else float(factor.real), self)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator of shape {self.shape}>"

    def __neg__(self) -> "Operator":
        return -1 * self


class Diagonal(Operator):
    """A scaling of each row."""

    def __init__(self, values: np.ndarray, cuts: Cuts) -> None:
        self.values = single_precision(values).reshape(-1, 1)
        if len(self.values) != cuts[-1]:
            raise InputError(f"A scaling of {cuts[-1]} rows cannot have {len(self.values)} values.")
        self.row_cuts = self.column_cuts = cuts
        self._kept: WeakKeyDictionary[Job, Tall] = WeakKeyDictionary()
        self.dtype = self.values.dtype

    def apply(self, x: Tall, precision: Precision) -> Tall:
        if (running := current_job()) not in self._kept:
            self._kept[running] = Tall.of(self.values, self.row_cuts).keep()
        return x * self._kept[running]

    def adjoint(self) -> Operator:
        return Diagonal(self.values.conj(), self.row_cuts) if self.dtype.kind == "c" else self


class Multiple(Operator):
    def __init__(self, factor: complex, operator: Operator) -> None:
        self.factor, self.operator = factor, operator
        self.row_cuts, self.column_cuts = operator.row_cuts, operator.column_cuts
        self.dtype = np.result_type(factor, operator.dtype)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        return self.operator.apply(x, precision) * self.factor

    def adjoint(self) -> Operator:
        return Multiple(self.factor.conjugate(), self.operator.H)


class Sum(Operator):
    def __init__(self, first: Operator, second: Operator) -> None:
        _require_alike(first.row_cuts, second.row_cuts)
        _require_alike(first.column_cuts, second.column_cuts)
        second = Recut.of(second, first.row_cuts, first.column_cuts)
        self.first, self.second = first, second
        self.row_cuts, self.column_cuts = first.row_cuts, first.column_cuts
        self.dtype = np.result_type(first.dtype, second.dtype)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        x = multiplied_once(x)
        return self.first.apply(x, precision) + self.second.apply(x, precision)

    def adjoint(self) -> Operator:
        return Sum(self.first.H, self.second.H)


class Product(Operator):
    def __init__(self, outer: Operator, inner: Operator) -> None:
        _require_alike(outer.column_cuts, inner.row_cuts)
        inner = Recut.of(inner, outer.column_cuts, inner.column_cuts)
        self.outer, self.inner = outer, inner
        self.row_cuts, self.column_cuts = outer.row_cuts, inner.column_cuts
        self.dtype = np.result_type(outer.dtype, inner.dtype)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        return self.outer.apply(self.inner.apply(x, precision), precision)

    def adjoint(self) -> Operator:
        return Product(self.inner.H, self.outer.H)


class Total(Operator):
    """A sum of many terms, which are taken in turn so that memory does not grow with them."""

    def __init__(self, terms: Sequence[Operator]) -> None:
        self.row_cuts, self.column_cuts = terms[0].row_cuts, terms[0].column_cuts
        self.terms = [Recut.of(term, self.row_cuts, self.column_cuts) for term in terms]
        self.dtype = np.result_type(*{term.dtype for term in terms})

    def apply(self, x: Tall, precision: Precision) -> Tall:
        x = x.keep()
        total = self.terms[0].apply(x, precision)
        for term in self.terms[1:]:
            total = total.keep()
            x.gathered.clear()
            total += term.apply(x, precision)
        return total

    def adjoint(self) -> Operator:
        return Total([term.H for term in self.terms])

    def all_cuts(self) -> set[Cuts]:
        return set().union(*(term.all_cuts() for term in self.terms))


class Recut(Operator):
    """An operator between tall arrays that are cut otherwise than its own."""

    def __init__(self, operator: Operator, row_cuts: Cuts, column_cuts: Cuts) -> None:
        self.operator, self.dtype = operator, operator.dtype
        self.row_cuts, self.column_cuts = row_cuts, column_cuts

    @classmethod
    def of(cls, operator: Operator, row_cuts: Cuts, column_cuts: Cuts) -> Operator:
        is_alike = (operator.row_cuts, operator.column_cuts) == (row_cuts, column_cuts)
        return operator if is_alike else cls(operator, row_cuts, column_cuts)

    def apply(self, x: Tall, precision: Precision) -> Tall:
        product = self.operator.apply(x.recut(self.operator.column_cuts), precision)
        return product.recut(self.row_cuts)

    def adjoint(self) -> Operator:
        return Recut(self.operator.H, self.column_cuts, self.row_cuts)


class Factor(Protocol):
    """A narrow matrix with a row a node, such as a `Tall`."""

    @property
    def cuts(self) -> Cuts: ...
    @property
    def dtype(self) -> np.dtype: ...
    def times(self, small: np.ndarray) -> Tall: ...
    def inner(self, other: Tall) -> np.ndarray: ...


class LowRank(Operator):
    """weight · U·Uᴴ. U is read in every product, so a `Tall` should be kept."""

    def __init__(self, factor: Factor, weight: float = 1.0) -> None:
        self.factor, self.weight = factor, weight
        self.row_cuts = self.column_cuts = factor.cuts
        self.dtype = factor.dtype

    def apply(self, x: Tall, precision: Precision) -> Tall:
        return self.factor.times(self.weight * self.factor.inner(x))

    def adjoint(self) -> Operator:
        return self


def multiplied_once(x: Tall) -> Tall:
    """An array that can be used twice without repeating a pass over the edges."""
    return x.keep() if x.lineage.tasks else x


def single_precision(values: Any) -> np.ndarray:
    return np.asarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)


def _require_alike(first: Cuts, second: Cuts) -> None:
    if first[-1] != second[-1]:
        raise InputError(
            f"Operators of {first[-1]} and {second[-1]} rows cannot be combined. Build both from "
            "graphs on the same nodes."
        )
