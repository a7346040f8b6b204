"""What the page says of a result in words and figures."""

from dblock.report.reading import sides
from dblock.report.style import figure
from dblock.results.cohorts import cohort_facts
from dblock.results.result import Result
from dblock.results.stability import stability_facts
from dblock.runtime.notes import Topic

METHODS = {
    "regularized": "Regularized spectral clustering",
    "hierarchical": "Hierarchical spectral clustering",
    "types": "Types from connectivity",
    "disim": "DI-SIM co-clustering",
    "spherical": "Spherical mixture",
    "casc": "Covariate-assisted clustering",
    "hermitian": "Hermitian maximum likelihood",
    "pabm": "Sparse subspace clustering",
    "ward": "Ward's parcels",
    "joint": "Joint spectral clustering of a cohort",
}
_SCORES: tuple[str, ...] = (
    "modularity",
    "conductance",
    "command",
    "refits",
    "stable_nodes",
    *Topic,
)
_SCORES += ("fdr", "test", "effect", "tested_column", "title", "name_by")


def headline(result: Result) -> str:
    counts = [(len(side.sizes), side.name.lower()) for side in dict.fromkeys(sides(result))]
    return ", ".join(f"{k:,} {name}{'' if k == 1 else 's'}" for k, name in counts)


def key_figures(result: Result) -> dict[str, str]:
    scores = {"Modularity": "modularity", "Mean conductance": "conductance"}
    return {
        "Nodes": f"{len(result.table):,}",
        "Unplaced": f"{result.n_unplaced:,}",
        **{
            name: f"{result.details[k]:.3f}"
            for name, k in scores.items()
            if result.is_of_communities
        },
        "Passes": f"{result.n_passes:,}",
        **({"Residual": f"{result.residual:.1g}"} if result.residual else {}),
    }


def findings(result: Result) -> dict[str, str]:
    """The method's own numbers and words."""
    return {
        name.replace("_", " "): figure(value) if isinstance(value, float) else str(value)
        for name, value in result.details.items()
        if isinstance(value, int | float | str) and name not in _SCORES
    }


def verdicts(result: Result) -> dict[str, str]:
    """How K was chosen, and how far to trust it."""
    k = result.parameters.get("n_clusters")
    unsaid = f"K={k} was given, and not chosen from the data." if k else "See the notes."
    if "criterion" in result.details:
        unsaid = f"Chose K={result.n_clusters}: it has the least penalized error."
    said = {"How K was chosen": result.details.get(Topic.K, unsaid)}
    if Topic.METHOD in result.details:
        said["Why this method"] = result.details[Topic.METHOD]
    stability = stability_facts(result.details, result.n_clusters)
    if of_graphs := cohort_facts(result.details):
        return said | {name: f"{text}." for name, text in of_graphs.items()}
    unchecked = {"Stability": "Not measured. Add --stability 10 to see which clusters come back"}
    return said | {
        name: f"{it[0].upper()}{it[1:]}." for name, it in (stability or unchecked).items()
    }
