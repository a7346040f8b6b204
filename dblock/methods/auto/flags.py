"""The command's options that repeat a fit."""

import shlex

import numpy as np

from dblock.methods.base import Estimator

_FLAGS = {"n_clusters": "-k", "random_state": "--seed"}


def flags_of(estimator: Estimator) -> str:
    words, changed = ["--method", estimator.method], estimator._changed()
    for name, value in sorted(changed.items(), key=lambda pair: pair[0] != "n_clusters"):
        flag = _FLAGS.get(name) or "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif isinstance(value, list | tuple):
            words += [flag, ",".join(map(str, value))]
        elif np.isscalar(value):
            words += [flag, str(value)]
    return shlex.join(words)
