"""A chosen method, and the flags that repeat it."""

import shlex
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dblock.methods.base import Estimator
from dblock.runtime.job import note

_FLAGS = {"n_clusters": "-k", "random_state": "--seed"}


@dataclass(frozen=True)
class Choice:
    kind: type[Estimator]
    reason: str
    rng: np.random.Generator
    """In the state that it would have if the user had made this choice."""
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    """For the chosen fit: covariates, or what was computed in choosing."""

    def estimator(self, asked: dict[str, Any]) -> Estimator:
        """The chosen estimator, with those of the user's parameters that it has."""
        chosen = self.kind()
        names = chosen.get_params().keys() - {"checkpoint"}
        return chosen.set_params(**{n: v for n, v in asked.items() if n in names} | self.settings)

    def announced(self, asked: dict[str, Any]) -> Estimator:
        """The same, after a note of the reason and of the flags."""
        chosen = self.estimator(asked)
        defaults, method = self.kind().get_params(), chosen.method
        changed = {n: v for n, v in chosen.get_params().items() if not _same(v, defaults[n])}
        note(f"Auto: {self.reason}. To repeat: {_flags(method, changed)}")
        for name in "tau", "tame":
            if asked[name] and name not in defaults:
                note(f"--{name} does not apply to --method {method}, and is not used.")
        return chosen


def _same(value: Any, default: Any) -> bool:
    return value is default or (np.isscalar(value) and value == default)


def _flags(method: str, settings: dict[str, Any]) -> str:
    """The command's options for an estimator's parameters."""
    words = ["--method", method]
    for name, value in sorted(settings.items(), key=lambda pair: pair[0] != "n_clusters"):
        flag = _FLAGS.get(name) or "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif isinstance(value, list | tuple):
            words += [flag, ",".join(map(str, value))]
        elif np.isscalar(value):
            words += [flag, str(value)]
    return shlex.join(words)
