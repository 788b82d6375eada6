#!/usr/bin/env bash
# An MPI model in job steps of its own:
#   sbatch --ntasks=128 jobs/slurm_mpi_model.sh run.nml out 16 /path/to/model [its arguments]
# `out` is the output folder, and 16 the ranks of one forecast. As many run at once as fit.
#SBATCH --job-name=letkf
#SBATCH --time=02:00:00
set -euo pipefail
namelist=$1
output=$(realpath --canonicalize-missing "$2")
model_ranks=$3
shift 3
mpi=--mpi=${LETKF_SRUN_MPI:-pmi2}

stage() {
    srun "$mpi" python -m letkf.cycle "$namelist" --set "cycle.output=$output" --stage "$1"
}

stage prepare
until grep --quiet --no-messages '"finished": true' "$output/summary.json"; do
    for folder in "$output"/work/*/; do
        while (($(jobs -pr | wc -l) >= SLURM_NTASKS / model_ranks)); do
            wait -n || true
        done
        # A file called `failed` tells letkf not to trust what a forecast left.
        (srun "$mpi" --exact --ntasks="$model_ranks" --chdir="$folder" --output=model.log "$@" ||
            touch "$folder/failed") &
    done
    wait
    stage analysis
    stage prepare
done
