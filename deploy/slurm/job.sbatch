#!/usr/bin/env bash
# One fit, which goes on from its checkpoint whenever it is requeued: by a preemption, by a failed
# node, or by itself as its time runs out. Submit it from a folder that all nodes see:
#
#   sbatch deploy/slurm/job.sbatch --jobs 4 --cores 16 --memory 64GB -- graph.zarr -k 100 -o labels.csv
#
# Before -- stand the options of with_workers.py, and after it those of `dblock cluster`.
#
#SBATCH --job-name=dblock
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

# SLURM runs a copy of this file, which therefore cannot find its neighbours.
launcher=${DBLOCK_LAUNCHER:-deploy/slurm/with_workers.py}
# A requeued job keeps its id, and so finds its checkpoint.
work=${DBLOCK_WORK:-dblock-$SLURM_JOB_ID}
most_restarts=${DBLOCK_RESTARTS:-10}

workers=()
while (($#)) && [[ $1 != -- ]]; do
    workers+=("$1")
    shift
done
if (($# < 2)); then
    echo "usage: sbatch job.sbatch [WORKER OPTION]... -- GRAPH [OPTION OF dblock cluster]..." >&2
    exit 2
fi
shift

python "$launcher" "${workers[@]}" -- \
    cluster --checkpoint "$work/checkpoint" --scratch "$work/scratch" "$@" &
fit=$!

out_of_time=false
trap 'out_of_time=true; kill -TERM "$fit"' USR1
trap 'kill -TERM "$fit"' TERM

# A signal ends `wait` early, while the fit is still cleaning up.
until
    code=0
    wait "$fit" || code=$?
    ! kill -0 "$fit" 2>/dev/null
do :; done

if $out_of_time && ((code != 0 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    echo "Out of time: requeueing, to go on from $work/checkpoint." >&2
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
