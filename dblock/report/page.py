"""The report: one HTML file that holds its pictures, runs no script and asks for nothing."""

import base64
import io
import warnings
from functools import partial
from importlib.resources import files as package_files
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

import dblock
from dblock.report import contents, style, summary
from dblock.report.clusters import cluster_table
from dblock.report.matches import match_tables
from dblock.report.reading import as_result
from dblock.results.result import Result, titled
from dblock.storage import files, kinds, outputs, publishing

WIDTHS = 5.4, 11.3  # inches, of a picture in one column of the page and in both
DPI = 180  # twice the pixels that the page gives a picture, for dense screens
_LOOK = {
    "font.size": 9.5,
    "text.color": style.INK,
    "axes.labelcolor": style.INK,
    "axes.edgecolor": style.GREY,
    **{f"{axis}tick.color": style.GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": style.INK for axis in "xy"},
}


def write_report(
    result: Any, file: files.Location, *, title: str | None = None, name_by: str | None = None
) -> None:
    """Write the page of a fitted model, a `dblock.Result` or a saved result. It reads no edges.

    ``title`` is its heading, and ``name_by`` the node column whose values name the clusters.
    """
    result = titled(as_result(result), title, name_by)
    outputs.check_file(file, kinds.PAGE, result.inputs)
    page = _page(result).encode(errors="backslashreplace")
    with publishing.whole_file(file, kinds.PAGE) as draft:
        files.write_bytes(draft, page)


def _page(result: Result) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["css_text"] = _css_text
    template = package_files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    parameters = {name: files.redact(str(value)) for name, value in result.parameters.items()}
    return environment.from_string(template).render(
        result=result,
        headline=summary.headline(result),
        method=summary.METHODS.get(result.method, result.method),
        key_figures=summary.key_figures(result),
        verdicts=summary.verdicts(result),
        cohort=list(contents.cohort(result)),
        meaning=list(contents.meaning(result)),
        trust=list(contents.trust(result)),
        overview=list(contents.overview(result)),
        own_view=list(contents.own_view(result)),
        findings=summary.findings(result),
        clusters=[cluster_table(result, side) for side in contents.side_names(result)],
        matches=list(match_tables(result)),
        title=result.details.get("title"),
        parameters=parameters,
        draw=partial(_png, result),
        version=dblock.__version__,
    )


def _css_text(text: str) -> str:
    """A CSS string in which every character is escaped, so that a user's column stays text."""
    return "'" + "".join(f"\\{ord(letter):x} " for letter in text) + "'"


def _png(result: Result, picture: contents.Picture) -> str:
    """In base 64, and the same whatever the user's own matplotlib settings."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        # The font lacks some scripts. The table beside the picture has the names in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure((WIDTHS[picture.wide], picture.height), DPI, layout="constrained")
        picture.plot(result, figure.add_subplot())
        figure.savefig(stream := io.BytesIO(), format="png", metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()
