"""Every tolerance of the solvers, and why it has its value. Each is relative unless it says not.

One more is in `closed_form/`, which shares it: a policy stays OPEN_MARGIN, 1e-9, inside an open
boundary.
"""

# Rounding. A double holds 16 digits, and a model's sums lose one or two of them.
LAST_PLACES = 1e-15  # a few units in the last place: what one division can be off by
ROUNDING = 1e-14  # two formulas for the same number can differ by this much

# Feasibility, relative to the size of a constraint.
FEASIBILITY = 1e-10  # a tenth of OPEN_MARGIN, so that no point lies on both sides of a boundary
VIOLATION = 1e-9  # allowed in the final check, since Pyomo rounds differently from CasADi
ACTIVE = 1e-7  # a constraint with less slack binds; an interior-point solver stops about here
REPAIRABLE = 1e-5  # a violation that Newton's method can remove from a loose solver's point
TIGHT_FEASIBILITY = 1e-9  # the tightest tolerance that SCIP's LP solver keeps to
VISIBLE_MARGIN = 1e-5  # so far inside an open boundary, any solver can tell the two sides apart

# Comparing costs.
POLISH_LOSS = 1e-12  # the cost that the KKT polish may add, to make a policy exactly stationary
TIE = 1e-11  # two local solves of one optimum differ by less, so a bound this near prunes a node
IMPROVEMENT = 1e-9  # a policy must gain more than a local solver's error to count as better
AGREEMENT = 1e-9  # between a solver's objective and the Pyomo model's value at its point
PROCEDURE_AGREEMENT = 1e-8  # a paper's own procedure, with its coarse steps, is at the optimum
FAR_TIE = 1e-6  # far from the typical sizes, a solver resolves no smaller difference

# Integers and steps.
NEARLY_INTEGER = 0.01  # absolute; this near a whole number, rounding is tried before branching
NEGLIGIBLE_MOVE = 1e-8  # so small a move changes an optimal cost by its square, which is rounding
DIFFERENCE_STEP = 1e-6  # of finite differences for the Hessian, near the cube root of rounding
CONVERGED_STEP = 1e-9  # after so short a Newton step, the next would be lost in rounding
DEPENDENT = 1e-9  # the rank tolerance at which the normals of binding constraints are dependent

# Proofs.
PROOF_GAP = 1e-6  # a bound this near proves a policy; SCIP's own feasibility allows little less
TARGET_GAP = 5e-7  # asked of a global search, so that the polish may still move the objective
# Under shared limits, the items' gaps add up, and each is relative to a cost that includes the
# prices. That can be many times the total, so the interval search aims at this gap for each item.
PRICED_GAP = 1e-8
ARRAY_GAP = 1e-9  # of the array search, which closes so small a gap at next to no extra cost
CUTOFF_SLACK = 1e-4  # a cutoff this much worse than the incumbent cannot cut it off by rounding
HUGE = 1e15  # absolute; SCIP's own limit for a number that it computes with
SCIP_ZERO = 1e-9  # absolute; SCIP takes a smaller number for 0
NEARLY_ZERO = 1e-7  # an objective below this part of its usual size, and of 1, counts as 0
THINNEST_BOX = 1e-13  # interval arithmetic cannot tell the halves of a thinner box apart
GLOBAL_FEASIBILITY = 1e-8  # absolute, on scaled constraints; the usual 1e-6 would use up the gap

# Shared limits.
SHARED_GAP = PROOF_GAP / 4  # on the total; the rest is left for a global solver's gap on each item
LP_NOISE = 1e-11  # of the cost, or of a limit's size: the master LP resolves nothing smaller
PRICE_CONVERGENCE = 1e-9  # of what the limits are worth; a price's error is about its square root
INTEGRAL_WEIGHT = 1 - 1e-9  # an item with this weight on one policy is not split between several
LIMIT_RELAXATION = 2e-4  # of a limit's size: enough for the LP to see, where a price is not unique

# IPOPT, on a subproblem whose cost and constraints are scaled to 1.
IPOPT_OPTIMALITY = 1e-10  # the default of 1e-8 leaves the ninth digit of a policy uncertain
IPOPT_FEASIBILITY = 1e-11  # below FEASIBILITY, so that its points pass the check
IPOPT_ACCEPTABLE = 1e-8  # on a second try; the KKT polish then supplies the last digits

# How many times its typical size a box reaches, on a side that the model leaves open.
FIRST_SPAN = 1e3  # holds every optimum of the papers' models on ordinary data
NEAR_SPAN = 100  # where to look for a modest policy that is as good as a far one
WIDE_SPAN = 1e6  # and where to look next, if there is none
WIDEST_SPAN = 1e9  # a proof covers this much; it takes little longer than for the first span
OVERFLOWING = 1e100  # absolute; a gain so large has run off, and its derivatives soon overflow
FARTHEST = 1e300  # absolute; beyond the proof, a falling cost is followed to the end of the doubles
