"""Every tolerance of the solvers, and why it has its value. Each is relative unless it says not.

One more belongs to the models, since the closed forms share it: a policy stays OPEN_MARGIN, 1e-9,
inside an open border.
"""

# Rounding. A double holds 16 digits, and a model's sums lose one or two of them.
LAST_PLACES = 1e-15  # a few units in the last place: what one division can be off by
ROUNDING = 1e-14  # two results of different arithmetic that are the same number

# Feasibility, relative to the size of a row.
FEASIBILITY = 1e-10  # a tenth of OPEN_MARGIN, so that no point lies on both sides of a border
VIOLATION = 1e-9  # in the final check; Pyomo rounds otherwise than the compiled row does
ACTIVE = 1e-7  # a row binds; an interior-point solver stops about this far short of it
REPAIRABLE = 1e-5  # a loose solver's point is near enough for Newton's method to put it back
TIGHT_FEASIBILITY = 1e-9  # the tightest that SCIP's LP solver keeps to
VISIBLE_MARGIN = 1e-5  # how far inside an open border any solver can tell the two sides apart

# Comparing costs.
NO_LOSS = 1e-12  # what the last Newton steps may give up, for a policy that is exactly stationary
TIE = 1e-11  # two local solves of one optimum differ by less, so a bound this near prunes
BETTER = 1e-9  # one policy beats another, by more than a local solver's error
AGREEMENT = 1e-9  # a solver's objective is the one that the model gives its point
PROCEDURE_AGREES = 1e-8  # a paper's own procedure has reached the optimum, for all its coarse steps
RIDGE = 1e-6  # a rise between two points that is no noise, in units of the cost's variation
FAR_TIE = 1e-6  # far from the typical sizes, a solver resolves no smaller difference

# Integers and steps.
NEARLY_INTEGER = 0.01  # absolute; from here, rounding is tried before another branching
NEEDS_NO_SOLVE = 1e-8  # so small a move changes the cost by its square, which is rounding
DIFFERENCE = 1e-6  # the step for second derivatives, near the cube root of rounding
CONVERGED = 1e-9  # a Newton step after which the next would be lost in rounding
SAME_POINT = 1e-3  # in natural steps; along a flat cost, two solves end this far apart
STEEP = 1e7  # a cost that doubles within so small a part of a step is at a pole
DEPENDENT = 1e-9  # the normals of two binding rows are parallel

# Proofs.
PROOF_GAP = 1e-6  # a bound this near proves a policy; SCIP's own feasibility allows little less
ASKED_GAP = 5e-7  # what a solver is asked for, which leaves the polish room to move the objective
# Under shared limits, the items' gaps add up, and each is relative to a cost that includes the
# prices. That can be many times the total, so the intervals aim at this gap for each item.
PRICED_GAP = 1e-8
CUTOFF_SLACK = 1e-4  # a cutoff this much worse than a known policy cannot cut it off by rounding
HUGE = 1e15  # absolute; SCIP's own limit for a number that it computes with
SCIP_ZERO = 1e-9  # absolute; SCIP takes a smaller number for 0
NEARLY_ZERO = 1e-7  # of the usual size of the objective, or of 1; no relative gap closes at 0
THINNEST_BOX = 1e-13  # interval arithmetic cannot tell the halves of a thinner box apart
GLOBAL_FEASIBILITY = 1e-8  # absolute, on scaled rows; at the usual 1e-6 the gap leaks through

# Shared limits.
NOISE = 1e-11  # of the money or of a limit's size: the LP resolves nothing smaller
PRICES_SETTLED = 1e-9  # of what the limits are worth; a price's error is about its square root
WHOLE_WEIGHT = 1 - 1e-9  # a policy's share of a mix, from which the item is not split
MORE_ROOM = 2e-4  # of a limit's size: enough for the LP to see, where a price is not unique

# IPOPT, on a subproblem whose cost and rows are scaled to 1.
IPOPT_OPTIMALITY = 1e-10  # the default of 1e-8 leaves the ninth digit of a policy loose
IPOPT_FEASIBILITY = 1e-11  # below FEASIBILITY, so that its points pass the check
IPOPT_ACCEPTABLE = 1e-8  # on a second try; Newton's method then finishes the point

# How many times its typical size a box reaches, on a side that the model leaves open.
NEAR_SPAN = 100  # where to look for a modest policy that is as good as a far one
FIRST_SPAN = 1e3  # holds every optimum of the papers' models on ordinary data
WIDE_SPAN = 1e6  # beyond this, a bound falls below the global solvers' tolerances
WIDEST_SPAN = 1e9  # beyond this, what a cost still gains is lost in rounding
