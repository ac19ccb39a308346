"""The numbers that steer the accuracy loop, each with its reason.

Work is in the units of `solvers.work.WorkBudget`, about half a second for a small problem. When a
number warns is set in `results.error`, since a result judges what is asked of it later by itself.
"""

# The first attempt

USUAL_RTOL = 1e-2
"""The default `rtol`. The limits of work below hold for it, and grow as 1/√rtol below it."""

FIRST_FIT_SHARE = 0.1
"""The first fits get this share of `rtol`: a current's error is often a few times the fit's."""

WINDING_FIT_FACTOR = 10.0
"""Superconductors under a bias start with fits this much coarser. Their error lies mostly in the
coherence peaks, and the time steps must follow the ever faster modes of a finer fit."""

COARSEST_FIRST_FIT = 3e-3
"""However large `rtol` is. A coarser fit saves little, and can miss a feature altogether."""

ROUGH_FIT_FACTOR, ROUGH_FIT_MODES = 10.0, 7
"""A table that needs so many modes for an error this many times larger starts with that fit. The
last digit would take twice as many more, and eight times as long."""

TRUNCATION_SHARE = 0.25
"""The solver's `tol` is this share of `rtol`, which leaves the rest to the fits."""

COARSEST_TRUNCATION = 1e-2
"""However large `rtol` is. Levels that agree only to more than this often do so by chance."""

FINEST_TOLERANCE = 1e-9
"""Below this the linear solves of a truncating solver are lost in rounding."""

# The limits of work

WORK_LIMIT = 70.0
"""All solves of one call together: under a minute, which a user will wait for a default call."""

OPTIONAL_WORK_LIMIT = 20.0
"""Up to here the loop also does what is desirable and not required: it meets the solver's own
`tol`, and refines a current that is too small for `rtol` to apply to it."""

LATER_WORK_LIMIT = 15.0
"""Each quantity that is asked of a result later, such as a spectrum. A script asks for many."""

COMPARISON_WORK_LIMIT, COMPARISON_WORK_FACTOR = 10.0, 3.0
"""To meet its own `tol`, a comparison may take the larger of this work and this many times the
result's. A finer fit has more modes, and so costs more."""

FALSE_ALARM_WORK_LIMIT = 20.0
"""Where the user has set the fits and the solver, a comparison gets so much more work while its own
truncation is what would raise a warning."""

AFFORDABLE_SECONDS = 100.0
"""The `Solver.cost` up to which a solver without levels is given finer fits."""

# The comparison, which shows the error of the fits

EXACT_THEORY_SITES = 16
"""Up to so many sites, `pm.exact` is cheaper than a second run with finer fits."""

EXACT_THEORY_WEIGHT = 1.1
"""The distance to the exact theory is the error. The margin covers that theory's quadrature."""

FINER_RUN_WEIGHT = 2.0
"""A finer run has an error of its own, which may lie on the same side of the truth."""

DEEPER_ORDER_WEIGHT = 3.0
"""One more order of a hierarchy of fixed depth may remove as little as a third of its error."""

COARSER_RUN_WEIGHT = 4.0
"""A number's error follows the fit's only to about this factor. It also caps the whole weight."""

COMPARISON_TOLERANCE = 3e-3
"""The `tol` of a comparison's solver, if it is not the result's: far below an alarming error."""

SAME_LEVEL_FIT_ERROR = 3e-3
"""Fits this good converge with the levels as finer ones do, so the two can be compared at one
level. A poorer fit may lack just what makes the levels converge slowly, such as a Kondo peak."""

SAME_LEVEL_WORK_SHARE, NEGLIGIBLE_WORK = 0.25, 0.2
"""That comparison is made at the highest level whose work is this share of the result's, or is
negligible. The higher the level, the less of the truncation's error is left in the difference."""

ERRATIC_COMPARISON_LEVEL, ERRATIC_COMPARISON_MODES = 1, 0.5
"""Erratic levels are compared at this level, with fits of this share of the modes. Those are about
100 times worse, so that what the level scatters is scaled down to a few percent of itself."""

ERRATIC_TRUNCATION_SHARE = 0.8
"""Their fits are `FIT_GAIN` times finer from the start, which leaves most of `rtol` to them."""

# Finer and coarser fits

FIT_GAIN = 20.0
"""A finer fit is this many times better, so that its own error is small in the difference."""

LEAST_FIT_GAIN = 3.0
"""With less gain than this the fit has stalled, and the difference would understate the error."""

TABLE_FIT_GAIN = 5.0
"""The gain that is asked of a table's rough fit. It takes about twice the modes."""

MOST_FIT_GAIN = 1e3
"""No step asks for more. A number far off its goal often improves faster than the fit does."""

COARSEST_FINER_FIT = 3e-4
"""A finer fit is at least this good, so that it can stand for the truth beside a very poor one."""

BEST_WIDE_FIT = 1.2e-5
"""The far tails keep a wide band's fit above this. To find that out again would take seconds."""

EXACT_FIT = 1e-11
"""A fit with a smaller error is exact up to rounding."""

NEARLY_EXACT_FIT, NEARLY_EXACT_FACTOR = 1e-5, 10.0
"""If no other fit improves on one this good, as for a tabulated Lorentzian, this many times its
error bounds the result's."""

MORE_MODES = 10
"""The modes that a channel may gain for `FIT_GAIN`. A smooth J needs three or four, and a fit that
has stalled would otherwise go on to the cap for nothing."""

MOST_MODES, MOST_MODES_IN_ALL = 48, 128
"""For each channel, and for one fit. Beyond them a fit takes longer than most solves. That of a
table, which gains several modes at a time, may have twice as many for each channel."""

LEAST_COARSER_LOSS = 1.2
"""A coarser fit must be this many times worse, or its distance says nothing."""

# Which step comes next

FIT_BLAME_DISCOUNT = 1.5
"""The distance between two fits holds some of the truncation's error too. So the fits are blamed
first only if their part of an error is this many times the truncation's."""

LEAST_BLAME = 0.2
"""A source with a smaller share of an error is not worth a step."""

LEAST_PROGRESS = 0.7
"""A step has gained if the error that it was taken against has fallen to this share."""

MOST_FITS_WITHOUT_GAIN, MOST_LEVELS_WITHOUT_GAIN = 2, 3
"""One step can fail by chance. The error of levels alternates in sign, so they get one more try."""

# What counts as small

SMALL_CURRENT = 1e-2
"""A current below this share of the largest is held to `rtol` times that share, not of itself."""

ROUNDING = 1e-13
"""Relative to its natural size, a smaller number is only rounding."""
