"""What people call the columns of edge lists and node tables."""

import re


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


KONECT = re.compile(r"%\s*(sym|asym|bip)(\s+\w+)?\s*$")  # the first line of its files

# Words within a column's name.
SOURCES = _set("source src from pre presynaptic presyn sender origin citing follower")
TARGETS = _set(
    "target tgt trg dst dest destination to post postsynaptic postsyn receiver recipient "
    "cited followee"
)
USUAL_ENDS = [("source", "target"), ("from", "to"), ("src", "dst"), ("pre", "post")]
MATES = [
    ("1", "2"),
    ("a", "b"),
    ("u", "v"),
    ("i", "j"),
    ("row", "col"),
    ("row", "column"),
    ("start", "end"),
]
"""Words that tell two ends apart, though they give no direction."""
OF_A_NODE = _set("id ids node vertex root body neuron pt idx index n")
ROLES = _set(
    "friend partner neighbor neighbour ego alter head tail parent child mother father follow "
    "following followed contact peer other linked link related reference citation cite coauthor "
    "collaborator manager supervisor boss advisor mentor mentee caller callee winner loser lender "
    "borrower payer payee buyer seller supplier exporter importer trustor trustee rater ratee "
    "predator prey bait regulator tf upstream downstream input output reply retweeted mentioned "
    "first second left right in out subject object next previous col column row x y u v a b i j"
)
"""An end under one of these words is the same kind of node as the other end."""
KINDS = [
    _set(
        "user person people author actor customer client student member employee player viewer "
        "reviewer reader listener voter donor patient investor director inventor visitor account"
    ),
    _set("item product sku asin good"),
    _set("movie film anime video"),
    _set("song track music"),
    _set("paper article document doc publication book isbn page patent"),
    _set("term word keyword token tag hashtag topic"),
    _set("gene protein transcript interactor participant"),
    _set("neuron cell barcode"),
    _set("region roi parcel area"),
    _set("business venue restaurant shop store hotel place location site poi"),
    _set("company firm organization organisation institution board"),
    _set("group club team community committee forum subreddit"),
    _set("drug compound chemical metabolite"),
    _set("disease phenotype diagnosis symptom"),
    _set("species taxon otu"),
    _set("order basket invoice transaction"),
    *map(_set, ("artist", "album", "playlist", "event", "course", "game", "app", "job", "skill")),
    *map(_set, ("plant", "pollinator", "host", "parasite", "sample", "pathway", "reaction")),
    *map(_set, ("recipe", "ingredient", "project", "repo", "question", "bill", "ad", "genre")),
]
"""Kinds of thing, each with its words. Ends of two kinds are two sets of nodes."""
KINDS_OF_NODE = _set("id name node vertex parent child ego alter head tail").union(*KINDS)
NAMING = _set("symbol official accession entrez bio grid biogrid string ensembl uniprot")
"""These say how a node is named, as in BioGRID ID Interactor A."""
TIMES = _set("time timestamp timestep datetime ts date day month year epoch")
RELATIONS = _set("relation relationship rel predicate interaction type kind")
NO_WEIGHTS = TIMES.union(
    _set("id ids suid uid uuid oid fid rowid pk index idx unnamed key label type start end roi"),
    _set("layer row no pmid pubmed x y z"),
    _set("p pval pvalue logp padj adjp q qval qvalue fdr evalue bonferroni significance"),
    _set("cleft detection confidence conf"),
)
"""These number, date or place a row, or say how sure it is. None is a weight."""
COUNTING = _set("n num number count")

# Whole names, without case or signs.
WEIGHTS = [
    _set("weight weights edgeweight"),
    _set("syncount synapsecount synapses nsyn numsyn nsynapses numsynapses combinedscore"),
    _set("w count counts value strength streamlines frequency freq rating"),
]
"""In order of preference."""
STRENGTHS = _set(
    "weight weights wt wgt wght gewicht poids peso strength count counts cnt freq frequency "
    "synapses streamlines fibers fibres similarity sim affinity correlation corr cor pearson "
    "spearman coherence cosine jaccard connectivity cooccurrence cooccurrences multiplicity"
)
"""A name with one of these words says how strong an edge is, as does n_calls."""
OTHER_WEIGHTS = _set(
    "n num r rho fc val score intensity flow volume amount probability prob overlap nos contacts"
)
"""These do so only as a whole name."""
GRAPH_NAMES = _set(
    "graph graphid graphname scan scanid subjectid subject participantid session sessionid animal "
    "animalid mouse mouseid specimen connectome"
)
"""Beside the ends of an edge, such a column says which of many graphs it is in."""
DETECTION_SCORES = _set("connectionscore synapsescore scores")
P_VALUES = _set("p pval pvalue padj qvalue fdr")
BOOKKEEPING = _set("id edgeid suid rowid index key label start end roi layer t")
"""Such a column is an end only if there is no other."""
NODE_IDS = ("node", "nodeid", "id", "rootid", "ptrootid", "bodyid", "vertex", "vertexid", "nodes")
"""In order of preference."""
EDGE_SHEETS = _set("edges edgelist links ties connections")
NODE_SHEETS = _set("nodes nodelist vertices")

_COMPOUND = re.compile(r"\b(source|target|from|to|src|dst|body|node)(node)?(id)?\b")


def words(name: str) -> list[str]:
    """bodyId_pre, and BODYID_PRE too, is body, id and pre."""
    spaced = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name[:200])).casefold()
    return _COMPOUND.sub(lambda parts: " ".join(filter(None, parts.groups())), spaced).split()


def squeezed(name: object) -> str:
    """A name without its letter case, spaces and signs."""
    return re.sub(r"[\W_]", "", str(name)).casefold()
