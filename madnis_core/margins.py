"""The margins that all stages of the method keep. They change its cost, and enter no weight."""

# Some points are always spread flat, over the cube or over the groups, so that what has been
# underrated can still show itself. This is their share while the weight is yet to be found,
EXPLORING_SHARE = 0.3
# and this is what is left of it in a trained generator.
FLAT_SHARE = 0.04

# Fewer points than this are no evidence that a region has been seen.
FEW_POINTS = 10
# A mean weight is believed, and a grid is moved, from so many non-zero weights on.
ENOUGH_HITS = 40
# So many points measure an integral well enough to notice that much of it is gone.
TELLING_POINTS = 400
# A weighted sample that a generator is to learn from is thinned to so many points.
KEPT_POINTS = 4000
# To bound the memory, no look at a generator holds more points than this.
MOST_POINTS = 300_000

# Beside another, a generator is unfit if its weights are so many times as large, and clearly worse
# from the second factor on. Below that, a short sample cannot tell them apart.
UNFIT = 3.0
CLEARLY_WORSE = 1.25

# A smaller share than this, of an integral or of a point's channel weight, decides nothing.
SMALL_SHARE = 1e-3
# A group with this share of the integral is kept, whoever else could take its region.
MAJOR_SHARE = 0.2
