"""A note tells the user of a choice that was made for them."""

from collections.abc import Sequence
from enum import StrEnum


class Topic(StrEnum):
    """A question that a report answers. The value is its key in a result's details."""

    K = "choice_of_k"
    METHOD = "choice_of_method"


class Note(str):
    topic: Topic | None = None


def by_topic(notes: Sequence[Note]) -> dict[str, str]:
    """What the notes say on each topic."""
    texts = {topic: " ".join(note for note in notes if note.topic is topic) for topic in Topic}
    return {topic.value: text for topic, text in texts.items() if text}
