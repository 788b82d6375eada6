PYTHON ?= python3
# With a cluster's own MPI: make setup EXTRAS=grib,bufr
EXTRAS ?= mpich
export PATH := $(CURDIR)/.venv/bin:$(PATH)

.PHONY: setup demo test test-slow lint reference

setup: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	.venv/bin/python -m compileall -q letkf
	touch $@

.venv/.installed-for-tests: .venv/.installed
	.venv/bin/python -m pip install --quiet --editable '.[grib,bufr,prepbufr,odb,zarr,test]'
	touch $@

demo: setup
	mpirun -n 2 .venv/bin/python -m letkf.cycle namelists/shallow_water.nml --set cycle.output=../out --fresh

test: .venv/.installed-for-tests
	.venv/bin/python -m pytest -q -n 2 -m "not slow"

test-slow: .venv/.installed-for-tests
	.venv/bin/python -m pytest -q -n 2 -m slow

lint: .venv/.installed-for-tests
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

reference: setup
	.venv/bin/python -m letkf reference > docs/namelist.md
