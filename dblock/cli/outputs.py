"""The options that say where a result goes."""

import gc
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Annotated

import typer

from dblock.cli.groups import Json
from dblock.cli.messages import print_json, say
from dblock.errors import InputError

if TYPE_CHECKING:
    from dblock.results.result import Result
    from dblock.storage.kinds import Kind

_option = partial(typer.Option, rich_help_panel="Output")

ExactIds = Annotated[
    bool, _option("--exact-ids", help="Put no apostrophe before ids that look like formulas.")
]
Title = Annotated[str | None, _option(metavar="TEXT", help="The report's heading.")]
NameBy = Annotated[
    str | None, _option(metavar="COLUMN", help="The node column that names the report's clusters.")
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
            help="The labels: a table, such as .csv, or a brain image.",
        ),
    ] = None
    save: Annotated[
        str | None, _option(metavar="RESULT.zarr", help="Save the whole result as a store.")
    ] = None
    report: Annotated[
        str | None, _option(metavar="FILE.html", help="Write a page of pictures of the result.")
    ] = None
    title: Title = None
    name_by: NameBy = None
    with_nodes: WithNodes = False
    exact_ids: ExactIds = False
    json: Json = False

    @property
    def image(self) -> str | None:
        """The labels file if it is a brain image, which the command writes by the nodes' places."""
        return as_image(self.output)

    def check(self, *inputs: str | None, others: dict[str, str | None] | None = None) -> None:
        """Refuse, before the work, whatever could not be written after it.

        ``others`` are the further places that the command writes, by their options.
        """
        from dblock.storage import kinds
        from dblock.storage.outputs import check_file, check_store

        if self.with_nodes and (self.image or (self.json and not self.output)):
            raise InputError("--with-nodes adds to a table of labels. Name one: -o labels.csv.")
        if (self.title or self.name_by) and not (self.report or self.save):
            raise InputError("--title and --name-by are for a report. Add --report FILE.html.")
        check_distinct(
            {"-o": self.output, "--save": self.save, "--report": self.report} | (others or {})
        )
        if self.output:
            check_file(self.output, image_kind(self.image) if self.image else kinds.TABLE, inputs)
        if self.save:
            check_store(self.save, "result", inputs, overwrite=True)
        if self.report:
            check_file(self.report, kinds.PAGE, inputs)

    def check_columns(self, names: list[str]) -> None:
        """Refuse, before the fit, a ``--name-by`` that is none of these node columns."""
        if self.name_by and self.name_by not in names[1:]:
            raise InputError(
                f"The nodes have no column {self.name_by}; they have "
                f"{', '.join(names[1:]) or 'only ids'}. Change --name-by, or give --nodes FILE."
            )

    def write(self, result: "Result") -> None:
        from dblock.results.result import labels_file, titled
        from dblock.results.tables import write_table

        result = titled(result, self.title, self.name_by)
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


def as_image(file: str | None) -> str | None:
    return file if (file or "").lower().endswith((".nii", ".nii.gz", ".gii", ".annot")) else None


def image_kind(file: str, is_embedding: bool = False) -> "Kind":
    from dblock.storage import kinds

    if kinds.format_of(file)[0] == ".nii":
        return kinds.IMAGE
    return kinds.SURFACE_MAPS if is_embedding else kinds.SURFACE_LABELS


def write_page(result: "Result", file: str) -> None:
    from dblock.graph.arrow import release_unused

    gc.collect()  # matplotlib needs the room that the fit has left.
    release_unused()
    from dblock.report import write_report
    from dblock.storage.files import redact

    write_report(result, file)
    say(f"Report: {redact(file)}")


def check_distinct(outputs: dict[str, str | None]) -> None:
    """Refuse two outputs, given by their options, of which one would replace or hold the other."""
    from dblock.storage.places import overlap

    if folder := outputs.get("--checkpoint"):  # Nothing else in it is touched, so it may hold them.
        outputs = outputs | {"--checkpoint": f"{folder}/job"}
    for (first, one), (second, other) in combinations(outputs.items(), 2):
        if one and other and overlap(one, other):
            raise InputError(
                f"{first} and {second} name one place, or one lies within the other. Give each "
                "its own."
            )


def check_table_target(file: str, *inputs: str | None) -> None:
    from dblock.storage import kinds, outputs

    outputs.check_file(file, kinds.TABLE, inputs)
