"""The array search: a spatial branch and bound that solves and proves many items at once, in NumPy.

It reads nothing but the Pyomo model. Each case is expanded once into a signomial program, whose
coefficients are then computed for whole columns of items.

    items         the entry point for many items, by way of `alike_items` and `item_results`
    one_item      the entry point for one
    policies      solves the items of one Pyomo model, with the `checking` of their policies
    columns       Pyomo expressions, evaluated for many items
    signomials    an expression as a sum of terms, each a product of `factors`
    cases         each case's cost and constraints in that form
    programs      the same in numbers, for each item and case
    search        the branch and bound, with its `state`, its `local_steps` and its `branching`
    newton        the cost at a point, and a step toward its optimum by a `quadratic` program
    bounds        the proof that a box holds nothing better, with the `absorption` of terms
"""
