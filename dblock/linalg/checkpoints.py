"""Checkpoints."""

from contextlib import nullcontext
from typing import Any


def checkpointing(*arguments: Any) -> Any:
    return nullcontext()
