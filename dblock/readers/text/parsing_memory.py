"""The budget for a file that is parsed in memory. It is counted first, and refused if too large.

Each reader turns the counts into bytes by constants that the cases `parse-*` of
`benchmarks.memory` check.
"""

from collections import Counter
from dataclasses import dataclass

from dblock.graph.build.entries import TASK_BYTES
from dblock.readers.inputs import File
from dblock.readers.text.lines import Lines
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload


@dataclass(frozen=True)
class TextCounts:
    """What a text holds, once it is decompressed."""

    letters: int
    letter_bytes: int
    """At most 4. Python gives every letter of a string the room of the widest."""
    words: int
    marks: Counter[str]

    @classmethod
    def of(cls, file: File, *marks: str, words: bool = False) -> "TextCounts":
        """Count some ``marks``, and the words if asked."""
        letters, letter_bytes, word_count, counts = 0, 1, 0, Counter[str]()
        for piece in Lines.of(file).pieces():
            letters += len(piece)
            if not piece.isascii():
                is_wide = len(piece.encode("utf-16-le")) > 2 * len(piece)
                letter_bytes = max(letter_bytes, 4 if is_wide else 2)
            word_count += len(piece.split()) if words else 0
            counts.update({mark: piece.count(mark) for mark in marks})
        return cls(letters, letter_bytes, word_count, counts)

    @property
    def text_bytes(self) -> int:
        return self.letters * self.letter_bytes


def reserve_parsing(held: int, nodes: int = 0) -> None:
    """Refuse a budget with no room for the bytes that a parser holds, and then for sorting.

    By then the parser's objects are freed, and what they gave takes under a quarter as much.
    """
    current_job().reserve(Workload(nodes, max(held, TASK_BYTES + held // 4)))
