"""scikit-learn's conventions for an estimator.

They are kept here, and not inherited, because importing scikit-learn takes longer than all the
rest of a small job. `sklearn.base.clone`, pipelines and its estimator checks need only these.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np

from dblock.errors import InputError


class Conventions:
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's parameters, by name."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **parameters: Any) -> Self:
        if unknown := sorted(parameters.keys() - self.get_params()):
            known = ", ".join(self.get_params())
            raise InputError(f"{type(self).__name__} has no parameter {unknown[0]}, only {known}.")
        vars(self).update(parameters)
        return self

    def __repr__(self) -> str:
        changed = [f"{name}={value!r}" for name, value in self._changed().items()]
        return f"{type(self).__name__}({', '.join(changed)})"

    def _changed(self) -> dict[str, Any]:
        """The parameters that are not at their defaults."""
        defaults = inspect.signature(type(self)).parameters
        given = self.get_params().items()
        return {name: v for name, v in given if repr(v) != repr(defaults[name].default)}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        graph = InputTags(pairwise=True, sparse=True, positive_only=True)
        return Tags("clusterer", TargetTags(required=False), input_tags=graph)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")


@contextmanager
def conventional(data: Any) -> Iterator[Any]:
    """Take a NumPy array as scikit-learn would, and refuse it in the words that it looks for."""
    if not (isinstance(data, np.ndarray) and data.ndim == 2):
        yield data
        return
    if data.dtype == object and data.shape[0] == data.shape[1]:
        with suppress(ValueError):  # Text is for the reader to explain.
            data = data.astype(np.float64)
    try:
        yield data
    except InputError as error:
        if data.dtype.kind == "c":
            raise InputError(f"Complex data not supported. {error}") from None
        if not data.shape[1]:
            found = f"0 feature(s) (shape={data.shape}) while a minimum of 1 is required"
            raise InputError(f"{error} The matrix has {found}.") from None
        if data.shape == (1, 1):
            raise InputError(f"{error} The matrix has only one sample, or node.") from None
        if "negative weight" in str(error):
            raise InputError(f"Negative values in data. {error}") from None
        raise
