"""Section 5 of Binkiewicz, Vogelstein and Rohe, for a cohort of voxel graphs.

Each scan's largest component is clustered by the graph alone, with coordinates, and with an atlas.
All scans together then get one joint partition. With no manifest, the cohort is simulated. The
exit code is 0 if all finished, 1 if a part failed, and 2 if the study could not start.
docs/brain.md has the rest.
"""

import argparse
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dblock
from dblock.errors import DblockError, InputError
from dblock.storage.urls import redact_text

if not find_spec("nibabel"):
    print("error: The study needs nibabel. Install dblock with its neuro extra.", file=sys.stderr)
    sys.exit(2)

import pandas as pd
from brain import group, markers, partitions, summary
from brain.cohort import simulate_cohort
from brain.manifest import Scan, read_manifest
from brain.outputs import check_unprotected, notes_in, withdraw, write_table
from brain.startup import check_reference, connect, sole_study

PAPER_K, SIMULATED_K = 100, 12
STATUS, STATUS_START = "status.csv", b'"scan","subject","folder","status"'
SIMULATED = "SIMULATED DATA, not real brains"


def run(options: argparse.Namespace) -> int:
    scans, reference = _scans(options)
    given = {field.name: getattr(options, field.name) for field in fields(partitions.Design)}
    design, findings, rows = partitions.Design(**given), {}, []
    _clear_tables(options.output, options.manifest)
    for number, scan in enumerate(scans, 1):
        print(f"[{number}/{len(scans)}] {scan.name}: ", end="", flush=True)
        row = {"scan": scan.name, "subject": scan.subject, "folder": f"scans/{scan.stem}"}
        try:
            findings[scan], news = _finish(scan, reference, design, options.output / row["folder"])
            rows.append(row | {"status": "finished"} | findings[scan]["facts"])
        except Exception as error:  # One scan must not cost the others their night on the cluster.
            if options.debug:
                print(redact_text(traceback.format_exc()), end="", file=sys.stderr)
            news = f"FAILED. {_explain(error)}"
            rows.append(row | {"status": "failed", "error": _explain(error)})
        print(news, flush=True)
    write_table(pd.DataFrame(rows, dtype=object).set_index("scan"), options.output / STATUS)

    failed = [scan.name for scan in scans if scan not in findings]
    if findings:
        title = f"{len(findings)} of {len(scans)} scans, K = {design.k}"
        title = title if options.manifest else f"{SIMULATED}: {title}"
        summary.summarize(findings, options.output, title)
        print(f"\nThe tables, {summary.FIGURE} and the volumes are in {options.output}.")
    has_group = len(findings) < 2 or _finish_group(list(findings), reference, design, options)
    if failed:
        print(f"error: {len(failed)} of {len(scans)} scans failed:", *failed, file=sys.stderr)
    return 1 if failed or not has_group else 0


def _scans(options: argparse.Namespace) -> tuple[list[Scan], str]:
    """The scans, and the image on whose grid they all lie."""
    if options.manifest is None:
        print(f"No manifest was given. The study runs on {SIMULATED}.", flush=True)
        sizes = options.subjects, options.voxels, options.k
        scans = simulate_cohort(options.output / "simulated", *sizes, options.seed)
        return scans, scans[0].atlas
    scans = read_manifest(options.manifest, options.atlas)
    reference = options.reference or options.atlas
    if reference is None:
        raise InputError("The scans need a common grid. Name an image with --reference or --atlas.")
    check_reference(reference, options.coordinates)
    print(f"The coordinates {options.coordinates} are read with --units {options.units}.")
    return scans, reference


def _clear_tables(folder: Path, manifest: Path | None) -> None:
    """An earlier run's may be of other scans or settings."""
    # The status is written first and deleted last, so no study's table stands without it.
    tables = [folder / name for name in (*summary.OUTPUTS, STATUS) if (folder / name).exists()]
    if manifest and any(table.samefile(manifest) for table in tables):
        raise InputError(f"The study would write over {manifest}. Rename it, or change -o.")
    status = folder / STATUS
    if tables and not (status.exists() and status.read_bytes().startswith(STATUS_START)):
        raise InputError(f"{tables[-1]} is not an earlier study's. Move it, or change -o.")
    for table in tables:
        check_unprotected(table)
    for table in tables:
        withdraw(table)


def _finish(scan: Scan, reference: str, design: partitions.Design, folder: Path) -> tuple[Any, str]:
    """A scan's findings, from its marker if that still holds, and a word on how they came."""
    inputs = markers.fingerprint([scan.graph, scan.nodes, scan.atlas, reference], asdict(design))
    if (findings := markers.finished(folder, inputs)) is not None:
        return findings, "finished earlier, skipped"
    folder.mkdir(parents=True, exist_ok=True)
    with notes_in(folder / "notes.txt"):
        findings = partitions.study_scan(scan, reference, design, folder)
    markers.mark(folder, inputs, partitions.OUTPUTS, findings)
    return findings, "clustered {largest_component:,} of {nodes:,} nodes".format(
        **findings["facts"]
    )


def _finish_group(
    scans: list[Scan],
    reference: str,
    design: partitions.Design,
    options: argparse.Namespace,
) -> bool:
    """Whether the joint partition of the finished scans is there."""
    folder, sources = options.output / group.FOLDER, [o for s in scans for o in (s.graph, s.nodes)]
    settings = asdict(design) | {"scans": [scan.name for scan in scans]}
    try:
        inputs = markers.fingerprint([*sources, reference], settings)
        if (found := markers.finished(folder, inputs)) is None:
            folder.mkdir(exist_ok=True)
            with notes_in(folder / "notes.txt"):
                found = group.study_group(scans, reference, design, folder)
            markers.mark(folder, inputs, group.OUTPUTS, found)
    except Exception as error:  # The scans' own results stand all the same.
        if options.debug:
            print(redact_text(traceback.format_exc()), end="", file=sys.stderr)
        print(f"error: The joint partition failed. {_explain(error)}", file=sys.stderr)
        return False
    print(f"The joint partition of {found['voxels']:,} voxels is in {folder / group.IMAGE}.")
    return True


def _explain(error: Exception) -> str:
    text = error.args[0] if isinstance(error, DblockError) else f"{type(error).__name__}: {error}"
    return "".join(letter if letter.isprintable() else " " for letter in redact_text(text))


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("manifest", nargs="?", type=Path, help="a table of scan, graph, [subject, nodes, atlas]")
    add("-o", "--output", type=Path, default=Path("brain-study"), metavar="FOLDER")
    add("-k", type=int, help=f"clusters: {PAPER_K} as in the paper, or {SIMULATED_K} if simulated")
    add("--atlas", metavar="IMAGE", help="for the scans that have none of their own")
    add("--reference", metavar="IMAGE", help="the grid of all scans; by default, that of --atlas")
    add("--coordinates", default="x,y,z", metavar="NAMES", help="the node columns; x,y,z")
    add("--units", default="voxel", choices=["voxel", "voxel1", "mm"], help="voxel counts from 0")
    add("--weights", default="raw", choices=["raw", "binary", "log", "rank"])
    add("--tuning", default="balance", choices=["balance", "wcss"], help="wcss is the paper's")
    add("--seed", type=int, default=0)
    add("--scheduler", metavar="ADDRESS", help="a dask scheduler's address, or its file")
    add("--scratch", metavar="URL", help="temporary space that every worker can see")
    add("--memory", metavar="SIZE", help="of this process, or of each worker, such as 4GB")
    add("--subjects", type=int, default=4, help="of a simulated cohort; 4")
    add("--voxels", type=int, default=6000, help="of a simulated scan; 6000")
    add("--debug", action="store_true", help="print the traceback of a scan that fails")
    options = parser.parse_args(arguments)
    if options.k is None:
        options.k = PAPER_K if options.manifest else SIMULATED_K
    if options.k < 2 or options.subjects < 1 or options.seed < 0:
        parser.error("-k counts from 2, --subjects from 1 and --seed from 0")
    for name in ("atlas", "reference", "coordinates", "units"):
        if not options.manifest and getattr(options, name) != parser.get_default(name):
            parser.error(f"--{name} is for your own scans, so give their manifest too")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        with ExitStack() as stack:
            stack.enter_context(dblock.settings(memory=options.memory, scratch=options.scratch))
            stack.enter_context(sole_study(options.output))
            if options.scheduler:
                stack.enter_context(connect(options.scheduler))
            return run(options)
    except (InputError, OSError) as error:
        print(f"error: {_explain(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nStopped. The same command carries on from the finished scans.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
