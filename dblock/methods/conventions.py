"""scikit-learn's conventions for an estimator.

They are kept here, and not inherited, because importing scikit-learn takes longer than all the
rest of a small job. `sklearn.base.clone`, pipelines and its estimator checks need only these.
"""

import inspect
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Self

import numpy as np

from dblock.errors import InputError
from dblock.graph.signs import NegativeWeightError
from dblock.linalg.stopping import MAX_PASSES
from dblock.runtime.seeds import RandomState
from dblock.storage.files import Location, redact
from dblock.storage.urls import redact_text


@dataclass(eq=False, repr=False)
class Conventions:
    """An estimator is a dataclass of its parameters. These are the ones that all have."""

    n_clusters: int | None = None
    _: KW_ONLY
    tol: float | None = None
    max_passes: int = MAX_PASSES
    stability: int = 0
    checkpoint: Location | None = None
    random_state: RandomState = 0

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's parameters, by name: K, the method's own, then the shared ones."""
        shared = [member.name for member in fields(Conventions)[1:]]
        names = sorted(inspect.signature(type(self)).parameters, key=shared.__contains__)
        return {name: getattr(self, name) for name in names}

    def set_params(self, **parameters: Any) -> Self:
        if unknown := sorted(parameters.keys() - self.get_params()):
            known = ", ".join(self.get_params())
            raise InputError(f"{type(self).__name__} has no parameter {unknown[0]}, only {known}.")
        vars(self).update(parameters)
        return self

    def __repr__(self) -> str:
        changed = [f"{name}={value!r}" for name, value in self._changed().items()]
        return redact_text(f"{type(self).__name__}({', '.join(changed)})")

    def _changed(self) -> dict[str, Any]:
        """The parameters that are not at their defaults."""
        defaults = inspect.signature(type(self)).parameters
        given = self.get_params().items()
        return {name: v for name, v in given if repr(v) != repr(defaults[name].default)}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        graph = InputTags(pairwise=True, sparse=True)
        return Tags("clusterer", TargetTags(required=False), input_tags=graph)

    def set_fit_request(self, **aliases: bool | str | None) -> Self:
        """Say under what name scikit-learn's metadata routing hands ``covariates`` to `fit`.

        By default they are asked for under their own name.
        """
        request = self.get_metadata_routing()
        for name, alias in aliases.items():
            if name not in self._fit_inputs():
                raise TypeError(f"{type(self).__name__}.fit takes no {name}.")
            request.fit.add_request(param=name, alias=alias)
        self._metadata_request = request  # `sklearn.base.clone` copies it by this name.
        return self

    def get_metadata_routing(self) -> Any:
        """What `fit` asks of a scikit-learn pipeline or search, as a ``MetadataRequest``."""
        from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

        if hasattr(self, "_metadata_request"):
            return get_routing_for_object(self._metadata_request)
        request = MetadataRequest(owner=type(self).__name__)
        for name in self._fit_inputs():
            request.fit.add_request(param=name, alias=True)
        return request

    def _fit_inputs(self) -> list[str]:
        parameters = inspect.signature(self.fit).parameters.values()  # type: ignore[attr-defined]
        return [
            parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY
        ]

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
            features = f"0 feature(s) (shape={data.shape}) while a minimum of 1 is required"
            raise InputError(f"{error} The matrix has {features}.") from None
        if data.shape == (1, 1):
            raise InputError(f"{error} The matrix has only one sample, or node.") from None
        if isinstance(error, NegativeWeightError):
            raise InputError(f"Negative values in data. {error}") from None
        raise


def python_call(
    name: str,
    parameters: dict[str, Any],
    graph: Any,
    inputs: dict[str, Any],
    options: dict[str, Any] | None = None,
) -> str:
    """The line that repeats a fit. What has no short literal stands as a variable of its name."""
    given = {name: value for name, value in inputs.items() if value is not None}
    arguments = [_literal(graph) if _is_path(graph) else "graph"]
    arguments += [f"{n}={_literal(v) if _is_path(v) else n}" for n, v in given.items()]
    arguments += [f"{name}={_literal(value) or name}" for name, value in (options or {}).items()]
    settings = [f"{name}={_literal(value) or name}" for name, value in parameters.items()]
    return f"dblock.{name}({', '.join(settings)}).fit({', '.join(arguments)})"


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _literal(value: Any) -> str:
    if _is_path(value):
        return repr(redact(value))
    if isinstance(value, np.generic):
        return _literal(value.item())
    if isinstance(value, list | tuple):
        items = [_literal(item) for item in value]
        return f"[{', '.join(items)}]" if all(items) else ""
    return repr(value) if value is None or isinstance(value, int | float) else ""
