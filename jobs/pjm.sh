#!/usr/bin/env bash
# Fujitsu PJM:  pjsub -X -x NAMELIST=run.nml jobs/pjm.sh
# The run saves and stops before the limit; submit it again to go on.
#PJM -N letkf
#PJM -L node=4
#PJM -L elapse=02:00:00
#PJM --mpi max-proc-per-node=48
#PJM -j
set -euo pipefail

mpiexec -n "$PJM_MPI_PROC" python -m letkf.cycle "$NAMELIST" --set cycle.wall_time=110min
