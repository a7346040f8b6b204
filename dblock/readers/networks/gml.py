"""GML and GEXF, through NetworkX."""

import re
from io import BytesIO

from dblock.errors import InputError
from dblock.readers.inputs import File
from dblock.readers.networks.objects import list_networkx
from dblock.readers.options import Options
from dblock.readers.source import Source
from dblock.readers.text.lines import Lines

DEEPEST = 100
OPENING = r'(^|^Creator "[^\n]*" )[ \t]*graph\s*\['
_BARE_EXPONENT = r'"[^"]*"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)(?![^\s\]])'
_FAULTS = (ValueError, TypeError, AttributeError, LookupError, SyntaxError, RecursionError)


def read_gml(file: File, options: Options) -> Source:
    import networkx

    text = Lines.of(file).text()
    _check_depth(file, text)
    # Real files repeat edges without saying that they may.
    text = re.sub(OPENING, r"\g<0> multigraph 1 ", text, count=1, flags=re.MULTILINE)
    # igraph writes 1e-05, in which NetworkX would see the number 1 and an attribute e.
    text = re.sub(_BARE_EXPONENT, lambda own: f"{own[1]}.0{own[2]}" if own[1] else own[0], text)
    try:
        graph = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, *_FAULTS) as error:
        raise InputError(
            f"{file.name} is not valid GML: {str(error)[:200]}. Correct it."
        ) from error
    return list_networkx(graph, file.name).named_by("", "name", "label").source(options)


def read_gexf(file: File, options: Options) -> Source:
    import networkx

    text = re.sub(r"^\s*<\?xml[^>]*>", "", Lines.of(file).text())  # The bytes tell the encoding.
    if "<!ENTITY" in text:
        raise InputError(f"{file.name} declares an entity, and dblock expands none. Write it out.")
    # Nodes and edges are written alike in every version, but NetworkX knows few by name.
    text = re.sub(r'\sxmlns="[^"]*"', "", text)
    text = re.sub(r"<gexf\b", '<gexf xmlns="http://www.gexf.net/1.2draft"', text, count=1)
    # Gephi may give every edge a type that is not the graph's, which NetworkX refuses.
    types = re.findall(r'<edge\b(?:[^>]*\stype="(\w+)")?', text)
    if len(set(types)) == 1 and types[0] in ("directed", "undirected"):
        text = re.sub(r'\sdefaultedgetype="\w+"', "", text)
        text = re.sub(r"<graph\b", f'<graph defaultedgetype="{types[0]}"', text, count=1)
    try:
        graph = networkx.read_gexf(BytesIO(text.encode()))
    except (networkx.NetworkXError, *_FAULTS) as error:
        raise InputError(
            f"{file.name} is not GEXF that dblock reads: {str(error)[:200].rstrip('.')}. Correct "
            "it, or export it as GraphML."
        ) from error
    return list_networkx(graph, file.name).named_by("", "label").source(options)


def _check_depth(file: File, text: str) -> None:
    depth = 0
    for token in re.finditer(r'"[^"]*"|#.*|[][]', text):
        depth += (token[0] == "[") - (token[0] == "]")
        if depth > DEEPEST:
            raise InputError(f"{file.name} nests its lists past the limit of {DEEPEST} levels.")
