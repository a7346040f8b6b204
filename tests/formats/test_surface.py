"""A program that follows a release's manual keeps working. released.txt holds what that shows."""

from dataclasses import fields
from pathlib import Path

import dblock
from dblock.cli.methods import ESTIMATORS
from dblock.resume.states import LoopState
from tests.formats.surface import surface

# Changing a loop's fields means raising its revision.
LOOP_FIELDS = {
    "Agreeing": "labels agreement rounds",
    "Ascent": "factor previous objective shift residual products",
    "Climb": "labels best confidence likelihood steps stale",
    "EmState": "sums likelihood count",
    "Likened": "labels confidence rounds",
    "Matched": "labels cosines confidence rounds",
    "Moved": "labels lead steps",
    "PowerState": "vectors sigma gain steps",
    "Refitting": "kept placed jaccard rand refits",
    "Regressed": "solutions",
    "Rounded": "labels vectors spectrum block weights round",
    "Smoothing": "rows hops",
    "SolverState": "block values residual products degree bottom bfloat16",
    "Sweeps": "labels in_doubt count",
    "TwoBeliefs": "beliefs moments current in_doubt settled steps",
    "Typing": "labels information rounds",
    "Warmest": "labels heat spread",
}


def test_no_released_name_parameter_or_flag_is_lost():
    released = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()
    assert sorted(set(released) - set(surface())) == []


def test_the_fields_that_checkpoints_store():
    for name in *ESTIMATORS.values(), "classify":
        getattr(dblock, name)
    kinds = LoopState.__subclasses__()
    stored = {kind.__name__: " ".join(own.name for own in fields(kind)[1:]) for kind in kinds}
    assert stored == LOOP_FIELDS
