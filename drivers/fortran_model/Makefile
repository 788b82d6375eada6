# Needs gfortran and NetCDF's Fortran library (Debian: gfortran libnetcdff-dev).
nature.nc: lorenz96
	./lorenz96 start 10

lorenz96: lorenz96.f90
	gfortran -O2 -o $@ $< $$(nf-config --fflags --flibs)
