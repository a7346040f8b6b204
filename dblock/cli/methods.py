"""From ``--method`` and its options to an estimator."""

from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import dblock
from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.methods.base import Estimator

ESTIMATORS = {
    "auto": "AutoSpectral",
    "regularized": "RegularizedSpectral",
    "hierarchical": "HierarchicalSpectral",
    "types": "ConnectivityTypes",
    "disim": "DiSim",
    "spherical": "SphericalMixture",
    "casc": "CovariateAssisted",
    "hermitian": "HermitianMLE",
    "pabm": "SparseSubspace",
}
Method = StrEnum("Method", list(ESTIMATORS))  # type: ignore[misc]


def estimator_for(method: str, k: int | None, seed: int, groups: Iterable[Any]) -> "Estimator":
    """The estimator, with the options that were given. One that it does not take is refused."""
    kind = dblock.neuro.WardParcels if method == "ward" else getattr(dblock, ESTIMATORS[method])
    model = kind(n_clusters=k, random_state=seed)
    given = {name: v for group in groups for name, v in vars(group).items() if v is not None}
    if foreign := [name for name in given if name not in model.get_params()]:
        raise InputError(
            f"--{foreign[0].replace('_', '-')} does not apply to --method {method}. "
            "`dblock cluster --help` lists each method's options."
        )
    return model.set_params(**given)
