"""What ``--help`` prints: examples and the usual options, and then the others by name alone."""

import inspect
import textwrap
from enum import EnumType
from typing import Any, get_args

import typer
from typer.core import TyperCommand

WIDTH = 80
MOST_DESCRIBED = 16  # A command with no more options describes them all.
FULL = "--help-all"

EXAMPLES = {
    "cluster": [
        "edges.csv -o labels.csv --report report.html",
        "synapses.parquet --method types -o types.csv",
        "tracks.tck --reference FA.nii.gz -k 100 -o parcels.nii.gz",
        "'rest.*.mgz' -o networks.annot",
    ],
    "classify": [
        "edges.csv --known some-labels.csv -o labels.csv",
        "left.zarr --known types.csv --known-graph right.zarr -o left.csv",
    ],
    "cohort": [
        "'scans/*.csv' -o labels.csv --distances distances.csv",
        "'scans/*.csv' --groups groups.csv --adjust age --report a.html",
    ],
    "import": ["edges.csv graph.zarr --nodes nodes.csv", "points.npy graph.zarr --neighbors 15"],
    "info": ["edges.csv"],
    "embed": [
        "graph.zarr -d 10 -o vectors.csv",
        "rest.zarr --matrix diffusion -d 3 -o g.dscalar.nii",
    ],
    "export": ["result.zarr -o labels.nii.gz"],
    "describe": ["result.zarr --nodes nodes.csv", "result.zarr --by cell_type"],
    "compare": ["labels.csv atlas.csv"],
    "report": ["result.zarr -o report.html --title 'Our study'"],
}
USUAL = {
    *(
        "--clusters",
        "--method",
        "--output",
        "--report",
        "--save",
        "--nodes",
        "--memory",
        "--matrix",
    ),
    *("--known", "--column", "--known-graph", "--dimensions", "--overwrite", "--undirected"),
    *("--groups", "--contrast", "--adjust", "--blocks", "--differences", "--distances"),
}


class Helpful(TyperCommand):
    """Its context also keeps its arguments, since `sys.argv` may be another program's."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["dblock.arguments"] = list(args)
        if FULL in args:
            print(ctx.get_help())
            raise typer.Exit
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        formatter.width = min(formatter.width, WIDTH)
        arguments = [p for p in self.params if p.param_type_name == "argument"]
        options = [p for p in self.params if p not in arguments]
        names = " ".join(p.metavar or str(p.name).upper() for p in arguments)
        formatter.write(f"Usage: {ctx.command_path} {names} [OPTIONS]\n\n".replace("  ", " "))
        formatter.write_text(inspect.cleandoc(self.help or ""))
        with formatter.indentation():
            for argument in arguments:
                formatter.write_text(
                    f"{argument.metavar or argument.name}: {getattr(argument, 'help', '')}"
                )
        if examples := EXAMPLES.get(self.name or ""):
            with formatter.section("Examples"):
                formatter.write("".join(f"  {ctx.command_path} {words}\n" for words in examples))

        is_full = len(options) <= MOST_DESCRIBED or FULL in ctx.meta.get("dblock.arguments", ())
        usual = [option for option in options if USUAL.intersection(option.opts)]
        sections: dict[str, list[Any]] = {"Options": usual}
        for option in (option for option in options if option not in usual):
            title = getattr(option, "rich_help_panel", None) or "General"
            sections.setdefault("Options" if len(options) <= MOST_DESCRIBED else title, []).append(
                option
            )
        for title in sections if is_full else ["Options"]:
            with formatter.section(title):
                formatter.write_dl(
                    [_described(option, self.callback) for option in sections[title]], col_max=24
                )
        if not is_full:
            with formatter.section(f"Further options, which {FULL} describes"):
                for title, some in list(sections.items())[1:]:
                    _write_names(formatter, title, [option.opts[0] for option in some])


def _described(option: Any, command: Any) -> tuple[str, str]:
    flags, text = ", ".join(sorted(option.opts, key=len) + option.secondary_opts), option.help or ""
    if option.is_flag:
        return flags, text
    declared = get_args(inspect.signature(command).parameters[option.name].annotation)[0]
    kinds = declared, *get_args(declared)
    enums: list[Any] = [kind for kind in kinds if isinstance(kind, EnumType)]
    if choices := [name for kind in enums for name in kind]:
        text += f" One of {', '.join(choices)}."
    if option.default is not None and not option.required:
        text += f" By default {getattr(option.default, 'value', option.default)}."
    value = "NAME" if choices else "N" if int in kinds else "X"
    return f"{flags} {option.metavar or value}", text.strip()


def _write_names(formatter: Any, title: str, flags: list[str]) -> None:
    """click would break a flag at its hyphens."""
    text = f"{title}: {' '.join(flags)}"
    lines = textwrap.wrap(
        text, formatter.width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
    formatter.write("\n".join(lines) + "\n")
