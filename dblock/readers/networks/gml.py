"""GML, through NetworkX."""

import re

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.networks.listed import Listed
from dblock.readers.networks.objects import list_networkx
from dblock.readers.text.lines import Lines

DEEPEST = 100
OPENING = re.compile(r'(^|^Creator ".*" )[ \t]*graph\s*\[', re.MULTILINE)


def list_gml(file: File) -> Listed:
    import networkx

    text = Lines.of(file).text()
    _check_depth(file, text)
    # Real files repeat edges without saying that they may.
    text = OPENING.sub(r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(
            f"{file.name} is not valid GML: {str(error)[:200]}. Correct it."
        ) from error
    listed = list_networkx(graph, file.name)
    are_positions = listed.names == list(range(len(graph)))
    return listed.named_by("name", "label") if are_positions else listed


def _check_depth(file: File, text: str) -> None:
    depth = 0
    for token in re.finditer(r'"[^"]*"|#.*|[][]', text):
        depth += (token[0] == "[") - (token[0] == "]")
        if depth > DEEPEST:
            raise InputError(f"{file.name} nests its lists past the limit of {DEEPEST} levels.")
