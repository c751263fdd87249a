/* For a client in C that writes each wavefunction itself. It runs in double precision on the CPU.
 * Include it after table.h and amplitudes.h. */

/* A table as it is selected and pruned, with the `inputs` and `results` of table.h. All tables of a
 * handle share these two arrays. */
typedef struct {
    const table *table;
    int count;
    double *inputs;
    const double *results;
} mn_lanes;

mn_lanes mn_amplitudes_lanes(mn_amplitudes *handle, int table);
/* Runs the first n lanes. `wanted` may have MN_WEIGHTS and MN_NOTE, and `flows` is that of table.h. */
void mn_amplitudes_run_lanes(mn_amplitudes *handle, int table, int n, int wanted, double *flows);
