#!/usr/bin/env bash
# A run longer than the queue allows:  sbatch --ntasks=128 jobs/slurm_resubmit.sh run.nml out [--set ...]
# `out` is the output folder. Ten minutes before the limit, Slurm signals the ranks; they finish
# their cycle and save it, and the job submits itself again. A cycle must fit into that margin.
#SBATCH --job-name=letkf
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@600
set -euo pipefail
namelist=$1
output=$(realpath --canonicalize-missing "$2")
shift 2

srun --mpi="${LETKF_SRUN_MPI:-pmi2}" python -m letkf.cycle "$namelist" "$@" --set "cycle.output=$output"

if ! grep --quiet '"finished": true' "$output/summary.json"; then
    again=()
    for word in "$@"; do
        [[ $word == --fresh ]] || again+=("$word")
    done
    limit=$(squeue --noheader --job="$SLURM_JOB_ID" --format=%l)
    sbatch --ntasks="$SLURM_NTASKS" --partition="$SLURM_JOB_PARTITION" --time="$limit" \
        --dependency="afterok:$SLURM_JOB_ID" "$0" "$namelist" "$output" "${again[@]}"
fi
