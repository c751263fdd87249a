"""Every tuned number of the method. They change what a run costs, and none is in any weight.

*Work* is counted, in microseconds of a reference core. This module imports nothing of ours, so
every room may read it.
"""

# The cost of things

# Sampling, mapping and cuts, which every trial pays.
TRIAL_WORK = 4.0  # now in planning/cost.py
# A library's own costs are a fit to two dozen directories, which `benchmarks/work.py` checks.
# The least for mapping, cuts, scales and parton densities.
LEAST_AROUND_MATRIX = 8.0
# One operation of an amplitude table in single precision.
TABLE_OPERATION = 5e-5
# MadEvent's SMATRIX around a table, which estimates skip: a least, and its part for each label.
SMATRIX_WORK, SMATRIX_PER_LABEL = 2.0, 0.04
# Without optimisation, the Fortran takes so many times as long.
QUICK_SLOWDOWN = 2.0
# Loading, trimming and checking one byte of the tables.
OPENING_PER_BYTE = 0.025
# Microseconds that CutTools takes for a loop of so many propagators, with its stability tests.
REDUCTION_WORK = {1: 10.0, 2: 40.0, 3: 130.0, 4: 400.0, 5: 1200.0}

# How long to train

# Plans cut so many of the largest weights down to the next, as one can outweigh the rest.
OUTLIERS = 3  # now in events/metrics.py

# Collider channels

# Without a cut or a mass, pT is sampled flat below this many GeV.
SOFT_PT = 10.0
# An object without a pT cut and with this mass in GeV takes the recoil alone.
HEAVY_MASS = 20.0
# A channel claims a resonance within this many times the geometric mean of its mass and width.
CLAIM = 1.5
# The tail of a resonance's mapping also serves a pole that is cut off above this part of its mass.
COVERED_BY_TAIL = 0.25
# A particle below this mass in GeV radiates mostly along its own direction.
LIGHT_MASS = 10.0
# Below this mass in GeV, a line that nothing cuts off is sampled flat.
LEAST_PAIR_SCALE = 1.0

# VEGAS

# How far to search where cuts are tight: points tried, and points that reach the integrand.
MOST_PASSED = 20000  # now in learning/grids.py

# The checks against collapse

# With fewer points than this, it may do so by chance.
TELLING_POINTS = 400  # now in margins.py
# Steps that were too large may have torn holes. A guard fills them, and narrows again to the least.
GUARD_AFTER_SETBACK = 0.3  # now margins.EXPLORING_SHARE

# The audit

# It may cost this share of the generation's work, or this work, times the root of a directory's
# share of the integral but at least the last number.
AUDIT_SHARE, AUDIT_LEAST_WORK, AUDIT_LEAST_SIZE = 0.04, 150_000.0, 0.2
# A probe's own work, and its matrix elements: not all pass the cuts, and some are weighed.
PROBE_WORK, PROBE_PASSING = 10.0, 0.8
# The probes of a first look at most, and the share of all that is weighed.
MOST_PROBES, WEIGHED_SHARE = 200_000, 0.2
# Probes for a pole without a width, a resonance, and one whose width over mass is under this.
POLE_ODDS, NARROW = (0.1, 1.0, 4.0), 2e-3
# A run resolves its statistical error, or this share of its cross section if that is less.
COARSEST_RESOLUTION = 0.01
# A run may miss this part of its resolution, within these limits, and a directory the root
# of its share of that, but at least the last number.
MISSED_PART, MISSED_LIMITS, LEAST_ALLOWANCE = 0.25, (2e-4, 5e-3), 0.1
# A loss ends a launch once its directory has been surveyed anew so often.
MOST_MENDS = 2
# A user's own cuts or bias get a further look with this work, which is scaled like the least.
OWN_CUTS_WORK = 5e6
# Further rounds of probes go where weight was missed: while that is within so many errors of the
# allowance, or above it with more than this relative error.
CLOSER_LOOKS, DOUBT, FINDING_ERROR = 6, 2.0, 0.25
# A probe has failed, and is kept for the next audit, if this share of its part is missed.
FAILED_PROBE = 0.1
# A narrow peak counts as lost on the word of so many probes of equal weight.
PEAK_PROBES = 4
# A tail that so many times the trials would meet gets them, which costs less than a new training.
# The rows are for a directory that has been surveyed anew never, once and twice.
MORE_TRIALS = (1, 1.5, 2, 3), (1, 1.5, 2, 3, 5), (1, 1.5, 2, 3, 5, 10, 30)
# Each new training is planned for this many times the events of the last, which shortens its tail.
MEND_EFFORT = 3
# A grid is seeded from at least so many probes, and keeps this share flat.
SEED_FLAT_SHARE = 0.3  # now margins.EXPLORING_SHARE
# A reused generator is measured with this work. It is out of date if its integral has moved by
# so many errors, and by this share.
REUSE_WORK, STALE_PULL, STALE_SHARE = 30_000.0, 5, 0.05
# The search outside the collider channels' bounds: its points on each face of the cube, and how
# far from the face they lie, so that their momenta are not degenerate.
POINTS_PER_FACE, FACE_MARGIN = 200, 1e-7
# It is near a pole without a width if the line's virtuality is below this share of the partonic s.
NEAR_POLE = 1e-3

# Holes, where one trial is written many times

# A smaller sample has few events in a tail, and the trials for its accuracy leave few repeats.
SHOWS_TAILS = 20_000
# A search takes the audit's work, and at least this: small directories often hold the tails.
# A set-up for later jobs takes at least the second, and as much as its training took.
LEAST_SEARCH_WORK, SET_UP_SEARCH_WORK = 300_000.0, 1_000_000.0
# A search has at most so many points, and a generator trains on its findings at most so often.
MOST_SEARCHED, MOST_FILLINGS = 300_000, 2
# One trial may have so many copies, or this share of the root of the events, if that is more.
MOST_COPIES, COPIES_PER_ROOT = 20, 0.1
# Generation is too low if it is below training by so many errors, and this share of the run.
SHORTFALL_PULL, SHORTFALL_SHARE = 6, 0.02

# Unweighting

# The default share of the integral above the maximum weight, and so of the events that are repeats.
OVERWEIGHT = 0.005  # now in events/demand.py
# Fewer events than this would leave the integral and the maximum weight poorly known.
LEAST_EVENTS = 1000  # now in planning/trials.py
# Going on after a large weight dilutes it by some events' worth, of which a part stays lost. So a
# smaller sample starts with the trials for this many events, and seldom has to go on.
LEAST_PLANNED = 4000  # now in planning/trials.py
# However small its estimate, a trial has this chance to be computed exactly.
LEAST_SURVIVAL = 0.01  # now in events/trials.py
# Trials are kept down to this share of the maximum weight that is foreseen.
FLOOR = 0.8  # now in events/trials.py
# A round raises the trials by a factor between these. Needing so many times the plan is an error.
LONGEST_STEP = 1.7  # now in events/selection.py
# A launch's first round, over the plan. Stopping short costs another round of start-ups, and
# running over costs the trials; so a small launch tries to need only one.
FIRST_ROUND, ONLY_ROUND = 0.85, 1.15
# Needing this many times its planned trials sends a directory back to training, at most so often,
# unless they cost less than this work.
REVISION_SCALE, MOST_REVISIONS, REVISION_WORK = 4, 2, 300_000.0
# A round that would add no trial is raised by this factor.
EMPTY_ROUND_STEP = 1.2
# A tail is announced if it stands to cost so many counted seconds. Training shows one by an
# efficiency below this part of that at 5% overweight, and a round by a weight so many times the
# usual candidate's.
ANNOUNCED_SECONDS, HEAVY_TAIL, ANNOUNCED_RATIO = 15.0, 0.2, 10.0
# A gridpack is trained for at least this many events, since it will be run many times.
GRIDPACK_EVENTS = 100_000
GRIDPACK_CALIBRATION = 20_000
# MadEvent's survey takes about so many points for each channel group, and its refinement seldom
# fewer than so many for each event. Our points are better, so no more of them match its error.
STOCK_POINTS_PER_GROUP, STOCK_POINTS_PER_EVENT = 15_000, 30
# With loops it takes fewer, and still fewer of ours match its error.
STOCK_LOOP_POINTS_PER_GROUP, STOCK_LOOP_POINTS_PER_EVENT = 4500, 5
# MadEvent beats the default accuracy on simple processes. So many trials keep up with it there.
SPARE_TRIALS = 40_000

# NLO

# A channel's calibration takes so many iterations of so many points, on grids of so many bins.
CALIBRATING_ITERATIONS, CALIBRATING_POINTS, CALIBRATING_BINS = 3, 600, 16
# So many of the largest weights pull a grid equally. More would hide the collinear peak.
CALIBRATING_LARGEST = 5
# Loops for the approximation, whose error shifts the absolute cross section. A diagram that has
# all of the Born gets this work, within these numbers of loops; any other at least the last.
CALIBRATING_WORK, CALIBRATING_LOOPS, LEAST_LOOPS = 400_000.0, (200, 4000), 20
# The approximation has MINT's bins. A bin's own ratio is believed from about so many loops on.
LOOP_RATIO_BINS, LOOP_PSEUDO_COUNT = 8, 3
# The points of each iteration for the folds' grid, and the share of that grid that is flat.
FOLD_POINTS, FOLD_FLAT_SHARE = (600, 600, 600, 600, 3000), 0.02
# What surrounds the matrix elements of one FKS pair, over the square of the number of particles,
# and how many times as much with the clustering of FxFx.
PAIR_WORK, FXFX_SLOWDOWN = 0.35, 2.2
# A virtual correction has loops of lower rank than those of `REDUCTION_WORK`.
VIRTUAL_OVER_LOOP_INDUCED = 0.4
# One HELAS call for one helicity, on average over those that are shared. With their colour links,
# the Borns of a fold cost so many.
HELAS_CALL_WORK, BORNS_PER_FOLD = 0.045, 3

# Tasks and cores

# Counted seconds of trials per directory that a second round must be able to save.
ROUND_START_SECONDS = 0.4
# A task's trials cost at least so many times the opening of its library, unless they are all.
OPENINGS_PER_TASK = 12
# A round is split into 16 tasks, of these counted seconds at least and at most. Only a round that
# would then have over 256 gets longer ones.
TASK_SECONDS, ROUND_TASKS, MOST_TASKS = (1.5, 3.0), 16, 256
LONGEST_TASK_SECONDS = 600
# From so many events on, a run is likely to have many cores, which finish together only with
# shorter tasks, and shorter still in the small rounds after the first.
# A task takes under 0.1 s to start.
LARGE_SAMPLE, SHORTER_TASKS = 300_000, 0.25
# A gridpack's job is made in parts of about so many counted seconds, which its cores share.
GRIDPACK_PART_SECONDS = 0.4

# Compiling

# Microseconds saved that repay optimising the shared code: in place of a quick build, and after it,
# when the VEGAS stage foresees about twice the points that training then leaves.
REPAYS_INSTEAD, REPAYS_AFTERWARDS = 2.5e6, 12e6
# And those that repay linking and checking one more directory with it, and the luminosities of one
# more subprocess.
REPAYS_JOINING, REPAYS_SUBPROCESS = 1e6, 3e4
# A guess at the points inside the cuts, for the time before any has been seen.
GUESSED_SURVEY_POINTS = 5000
# Microseconds that a point saves for each diagram, in its label and its clustering.
SAVED_PER_DIAGRAM = 0.1
# A training point's flow, which takes its share of the training work.
TRAINING_FLOW_WORK = 15.0
# Recycling unrolls helicities times amplitudes. Past this, compiling it takes longer than it saves.
MOST_RECYCLED = 150_000
# About a second of the compiler's work. More than this is split, for the other cores.
FILE_BYTES = 300_000
# Entries of the clustering tables, past which larger ones than needed would cost too much memory.
MOST_CLUSTER_ENTRIES = 2**22
# Helicities times amplitudes. Past this, a table would take over a gigabyte.
MOST_AMPLITUDES = 3_000_000
# Threads for each core. Most wait for an object that several directories share.
FILES_AT_ONCE = 24
# A list of fewer lines than this is compiled as it stands, and a longer one is rolled into a loop.
LEAST_ROLLED = 150
# A build checks its tables on so many points, or as many as have these operations, and one more.
TABLE_PROBES, CHECKED_OPERATIONS = 8, 5e6
# MadEvent's arrays have at least these sizes, so that small processes share their compiled code.
LEAST_SIZES = {
    "MAXAMPS": 16, "MAXFLOW": 6, "MAXPROC": 16, "MAXSPROC": 4, "N_MAX_CG": 16, "LMAXCONFIGS": 16,
}  # fmt: skip
