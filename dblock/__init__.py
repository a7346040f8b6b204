"""Find communities in graphs too large for memory.

Every name loads on first use, so that ``import dblock`` and ``dblock --help`` cost nothing.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_PACKAGES = ("errors", "linalg", "neuro", "report", "simulate")
_HOMES = {
    "AutoSpectral": "methods.auto",
    "ConnectivityTypes": "methods.types",
    "CovariateAssisted": "methods.casc",
    "DiSim": "methods.disim",
    "Graph": "graph.graph",
    "HermitianMLE": "methods.hermitian",
    "HierarchicalSpectral": "methods.hierarchical",
    "JointSpectral": "methods.joint",
    "RegularizedSpectral": "methods.regularized",
    "Result": "results.result",
    "SparseSubspace": "methods.pabm",
    "SphericalMixture": "methods.spherical",
    "as_graph": "readers",
    "classify": "methods.classify",
    "compare": "results.compare",
    "import_graph": "readers",
    "open_graph": "graph.graph",
    "open_result": "results.result",
    "settings": "runtime.settings",
}

__all__ = [*_HOMES, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"dblock.{name}")
    if name in _HOMES:
        return getattr(import_module(f"dblock.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'dblock' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
