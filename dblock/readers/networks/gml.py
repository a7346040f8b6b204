"""GML, through NetworkX."""

import re

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.networks.objects import list_networkx
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines
from dblock.readers.text.parsing_memory import TextCounts, reserve_parsing

DEEPEST = 100
OPENING = r'(^|^Creator "[^\n]*" )[ \t]*graph\s*\['
_BARE_EXPONENT = r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)(?![^\s\]])'
_FAULTS = (ValueError, TypeError, AttributeError, LookupError, SyntaxError, RecursionError)


def read_gml(file: File, options: Options) -> Source:
    import networkx

    tally = TextCounts.of(file, "[", "\n", words=True)
    # NetworkX holds the text, its lines, a dictionary for each list, and then its graph.
    held = 5 * tally.text_bytes + 70 * tally.marks["\n"] + 900 * tally.marks["["] + 80 * tally.words
    reserve_parsing(held)
    text = Lines.of(file).text()
    _check_depth(file, text)
    # Real files repeat edges without saying that they may.
    text = re.sub(OPENING, r"\g<0> multigraph 1 ", text, count=1, flags=re.MULTILINE)
    # igraph writes 1e-05, in which NetworkX would see the number 1 and an attribute e.
    text = re.sub(_BARE_EXPONENT, _with_point, text)
    try:
        graph = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, *_FAULTS) as error:
        raise InputError(
            f"{file.name} is not valid GML: {str(error)[:200]}. Correct it."
        ) from error
    return list_networkx(graph, file.name, held).named_by("", "name", "label").source(options)


def _with_point(token: re.Match[str]) -> str:
    return f"{token[1]}.0{token[2]}" if token[1] else token[0]


def _check_depth(file: File, text: str) -> None:
    depth = 0
    for token in re.finditer(r'"[^"]*"|#.*|[][]', text):
        depth += (token[0] == "[") - (token[0] == "]")
        if depth > DEEPEST:
            raise InputError(f"{file.name} nests its lists past the limit of {DEEPEST} levels.")
