#!/usr/bin/env bash
# PBS:  qsub -V -v NAMELIST=run.nml jobs/pbs.sh
# The run saves and stops before the limit; submit it again to go on.
#PBS -N letkf
#PBS -l select=1:ncpus=32:mpiprocs=32
#PBS -l walltime=02:00:00
#PBS -j oe
set -euo pipefail

cd "$PBS_O_WORKDIR"
mpiexec -n "$(wc -l <"$PBS_NODEFILE")" python -m letkf.cycle "$NAMELIST" --set cycle.wall_time=110min
