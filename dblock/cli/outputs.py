"""The options that say where a result goes."""

import gc
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Annotated

import typer

from dblock.cli.groups import Json
from dblock.cli.messages import print_json, say
from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.results.result import Result

_option = partial(typer.Option, rich_help_panel="Output")

ExactIds = Annotated[
    bool, _option("--exact-ids", help="Put no apostrophe before ids that look like formulas.")
]
WithNodes = Annotated[
    bool, _option("--with-nodes", help="Write the graph's node columns beside the labels.")
]


@dataclass(frozen=True)
class Outputs:
    output: Annotated[
        str | None,
        _option(
            "--output",
            "-o",
            metavar="FILE",
            help="The labels, as .csv, .tsv, .parquet or .nii.gz. By default, standard output.",
        ),
    ] = None
    save: Annotated[
        str | None, _option(metavar="RESULT.zarr", help="Save the whole result as a store.")
    ] = None
    report: Annotated[
        str | None, _option(metavar="FILE.html", help="Write a page of pictures of the result.")
    ] = None
    with_nodes: WithNodes = False
    exact_ids: ExactIds = False
    json: Json = False

    @property
    def image(self) -> str | None:
        """The labels file if it is a brain image, which the command writes by its voxels."""
        return self.output if (self.output or "").lower().endswith((".nii", ".nii.gz")) else None

    def check(self, *inputs: str | None, others: dict[str, str | None] | None = None) -> None:
        """Refuse, before the work, whatever could not be written after it."""
        from dblock.results.store import check_target
        from dblock.storage.places import check_apart

        if self.with_nodes and (self.image or (self.json and not self.output)):
            raise InputError("--with-nodes adds to a table of labels. Name one: -o labels.csv.")
        if self.image:
            check_file_target(self.image, *inputs)
        elif self.output:
            check_table_target(self.output, *inputs)
        if self.save:
            check_apart(self.save, *inputs)
            check_target(self.save)
        if self.report:
            check_report_target(self.report, *inputs)
        own = {"-o": self.output, "--save": self.save, "--report": self.report}
        _check_distinct(own | (others or {}))

    def write(self, result: "Result") -> None:
        from dblock.results.result import labels_file
        from dblock.results.tables import write_table

        if not self.image and (self.output or not self.json):
            rows = labels_file(result, self.with_nodes)
            write_table([rows], self.output, exact_ids=self.exact_ids)
        if self.save:
            result.save(self.save, overwrite=True)
        say(str(result))
        if self.report:
            write_page(result, self.report)
        if self.json:
            scores = {key: result.details.get(key) for key in ("modularity", "conductance")}
            print_json(
                {
                    "method": result.method,
                    "k": result.n_clusters,
                    "passes": result.n_passes,
                    "converged": result.converged,
                    "unplaced": result.n_unplaced,
                    "nodes": len(result.table),
                    **scores,
                }
            )


def write_page(result: "Result", file: str) -> None:
    from dblock.graph.arrow import release_unused

    gc.collect()  # matplotlib needs the room that the fit has left.
    release_unused()
    from dblock.report import write_report
    from dblock.storage.files import redact

    write_report(result, file)
    say(f"Report: {redact(file)}")


def check_report_target(file: str, *inputs: str | None) -> None:
    check_file_target(file, *inputs)
    if (ending := PurePosixPath(file.partition("?")[0]).suffix.lower()) not in (
        "",
        ".html",
        ".htm",
    ):
        raise InputError(f"A report is a web page, and cannot be {ending}. Name it .html.")


def _check_distinct(outputs: dict[str, str | None]) -> None:
    from dblock.storage.files import resolved

    for (first, one), (second, other) in combinations(outputs.items(), 2):
        if one and other:
            outer, inner = sorted(f"{resolved(place)}/" for place in (one, other))
            if inner.startswith(outer):
                raise InputError(f"{first} and {second} name one place. Give each its own.")


def check_table_target(file: str, *inputs: str | None) -> None:
    from dblock.results.tables import table_format

    table_format(file)
    check_file_target(file, *inputs)


def check_file_target(file: str, *inputs: str | None) -> None:
    from dblock.storage import places, publishing

    publishing.check_file_writable(file)
    places.check_apart(file, *inputs)
