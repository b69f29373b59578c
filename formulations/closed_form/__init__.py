"""Solving the built-in models with NumPy alone, for many items at once.

In all five papers the cost has the same shape in the number of shipments n and the cycle time T,
and at most one more decision z (a defect rate, a price or a spending) changes its coefficients.

    lots             the best n and T for a given z, by formula
    third_decision   the search over z, and the rounding of n
    optima           the entry point, which checks the result against the model's declaration
    interface        what each model's own `closed_form` and `procedure` module provides

They take no constraints. They share no algebra with the Pyomo models, and so are a check on those.
"""
