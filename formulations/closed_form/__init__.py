"""Solving the built-in models with NumPy alone, for many items at once.

In all five papers the cost has the same shape in the number of shipments n and the cycle time T,
and at most one more decision z (a defect rate, a price or a spending) changes its coefficients.

    lots               the best n and T for a given z, by formula
    third_decision     the search over z and the rounding of n, for items without order rules
    relaxation         the cheapest policy within bounds on every figure, by `line_search` over z
    branch_and_bound   whole numbers, packs and lists, on top of `relaxation`
    constrained        the entry point, which tries the first search and then the second
    conditions         constraint text on arrays, and its translation into `order_rules`
    interface          what each model's own `closed_form` and `procedure` module provides

There are two searches because the general one, under order rules, is 4 to 18 times slower.
"""
