"""The memory plan against measured peaks, from the least budget that it accepts to a roomy one."""

import re
import sys
import tempfile
from pathlib import Path

import dblock
from benchmarks.measure import run_dblock, table
from benchmarks.stores import simulated
from dblock.errors import BudgetError

NODES, K, DEGREE = 500_000, 50, 40
FACTORS = (1, 1.5, 2.3, 3)  # from vectors in scratch to vectors and slabs in memory


def least_budget(store: Path) -> float:
    """What a refusal asks for, in megabytes."""
    try:
        with dblock.settings(memory="1MB"):
            dblock.RegularizedSpectral(K).fit(store)
    except BudgetError as refusal:
        return float(re.findall(r"--memory (\d+)MB", str(refusal))[0])
    raise AssertionError("A megabyte was not refused.")


def main() -> None:
    store, rows, outputs = simulated("dcsbm", NODES, K, DEGREE).store, [], set()
    for budget in (round(factor * least_budget(store)) for factor in FACTORS):
        with tempfile.TemporaryDirectory() as folder:
            labels = Path(folder, "labels.csv")
            run = run_dblock(
                "cluster", store, "-k", K, "--memory", f"{budget}MB", "-o", labels, "-q"
            )
            outputs.add(labels.read_bytes())
        rows.append((budget, round(run.peak / 1e6), f"{run.seconds:.0f} s"))
    print(table(("budget, MB", "peak, MB", "time"), rows))
    if len(outputs) > 1 or any(peak > budget for budget, peak, _ in rows):
        sys.exit("A run went over its budget, or the budget changed the labels.")


if __name__ == "__main__":
    main()
