/* aMC@NLO reads the CPU clock some hundred times a point, for a table in its log. Each reading is
 * a system call. These take the place of the Fortran runtime's. */
void _gfortran_cpu_time_4(float *seconds) { *seconds = 0; }
void _gfortran_cpu_time_8(double *seconds) { *seconds = 0; }
