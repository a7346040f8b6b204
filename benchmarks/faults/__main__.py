"""Kill, starve and misconfigure dblock, and check that nothing is lost. It needs Linux."""

import argparse
import os
import tempfile
from contextlib import chdir

from benchmarks.faults import kills, methods, storage
from benchmarks.faults.commands import Trials

PIECES = {
    "cluster": methods.on_a_cluster,
    "checkpoints": methods.from_a_checkpoint,
    "worker": kills.of_a_worker,
    "walltime": kills.of_all_workers,
    "command": kills.of_the_command,
    "signals": kills.with_warning,
    "resume": kills.at_70_percent,
    "imports": storage.imports,
    "disks": storage.disks,
    "unshared": storage.unshared,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("pieces", nargs="*", metavar="PIECE", help=", ".join(PIECES))
    parser.add_argument("--moments", type=int, default=20, help="how many kills of each kind")
    parser.add_argument("--seed", type=int, default=0, help="of those moments")
    parser.add_argument("--method", action="append", help="by default, every one")
    options = parser.parse_args()
    if unknown := set(options.pieces) - set(PIECES):
        parser.error(f"there is no piece {unknown.pop()}")
    # The processes work in other folders, and must find this dblock there.
    os.environ["PYTHONPATH"] = os.getcwd()
    for name in options.pieces or PIECES:
        with tempfile.TemporaryDirectory(prefix="faults-") as folder, chdir(folder):
            for finding in PIECES[name](Trials(options.moments, options.seed, options.method)):
                print(f"{name}: {finding}", flush=True)


if __name__ == "__main__":
    main()
