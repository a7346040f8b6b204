"""The errors and warnings that users see. Each message names the cause and the cure.

A message is written once, with the command's flags, and that text is its ``args[0]``. Printed, it
names Python's keywords instead: ``--weight none`` becomes ``weight="none"``. Where that rule would
be wrong, a message gives Python's form in brackets, as in ``--method disim (DiSim)``.
"""

import re

__all__ = [
    "BudgetError",
    "ClusterError",
    "ConvergenceWarning",
    "DblockError",
    "DblockWarning",
    "InputError",
    "StoreError",
]

# The flags that are not simply a keyword of the same name. {} stands for the value.
_IN_PYTHON = {
    "directed": "directed=True",
    "undirected": "directed=False",
    "bipartite": "bipartite=True",
    "overwrite": "overwrite=True",
    "exact-ids": "exact_ids=True",
    "seed": "random_state={}",
    "k": "n_clusters={}",
    "largest-component": "graph.largest_component()",
    "weights": "graph.with_weights({})",
    "memory": "dblock.settings(memory={})",
    "scratch": "dblock.settings(scratch={})",
    "wait": "dblock.settings(wait={})",
}
_VALUES = r"none|edges|matrix|adjacency|metis|sif|neighbors|raw|binary|log|rank|voxel1?|mm|[.,]"
_VALUES += r"|length|euclidean|cosine|correlation"
_MENTION = re.compile(
    rf"""(?<!\w)(?P<quote>['`])[^\n]*?(?P=quote)(?!\w)  # The user's own text stays as it is.
    | \(--?[a-z-]+,\ (?P<pair>\w+)\)
    | (?<![^\s(])--?[a-z-]+(\ [a-z]+)?\ \((?P<given>\w+=\w*|[A-Z]\w+|\w+_\w+)\)
    | (?<![^\s(])(--|-(?=k\b))(?P<flag>[a-z][a-z-]*)(?![\w/]|\.\w)
      (\ ((?P<text>[\d.]+[kMGT]?B|{_VALUES})|(?P<literal>\d+(\.\d+)?|'[^'\n]*')|[A-Z]{{4,}})
      (?!\w))?""",
    re.VERBOSE,
)


def _in_python(mention: re.Match[str]) -> str:
    if not mention["flag"]:
        return f"({mention['pair']})" if mention["pair"] else mention["given"] or mention[0]
    value = f'"{mention["text"]}"' if mention["text"] else mention["literal"] or ""
    return _IN_PYTHON.get(mention["flag"], mention["flag"].replace("-", "_") + "={}").format(value)


class DblockError(Exception):
    """The base of every error that dblock raises on purpose."""

    def __str__(self) -> str:
        return _MENTION.sub(_in_python, super().__str__())


class InputError(DblockError, ValueError):
    """A graph, a file or an option that dblock cannot use. The command exits with 2."""


class StoreError(InputError):
    """A store that is missing, unfinished, damaged or from a later dblock."""


class BudgetError(InputError):
    """A job that does not fit in the memory budget or on the scratch disk."""


class ClusterError(InputError):
    """A dask cluster that does not answer, or whose workers cannot run the job."""


class DblockWarning(UserWarning):
    """The base of every warning from dblock."""

    def __str__(self) -> str:
        return _MENTION.sub(_in_python, super().__str__())


class ConvergenceWarning(DblockWarning):
    """A solver stopped at its limit before it reached its tolerance."""
