"""Run a namelist: mpirun -n N python -m letkf.cycle RUN.nml"""

import sys

from letkf.commands.arguments import Parser, add_cycle_arguments
from letkf.commands.cycle import cycle

if __name__ == "__main__":
    parser = Parser(prog="python -m letkf.cycle", description=__doc__)
    add_cycle_arguments(parser)
    sys.exit(cycle(parser.parse_args()))
