"""Dantzig-Wolfe decomposition, for many items that are coupled only by limits that they share.

Item `i` chooses a policy `x_i`, which has a cost `c_i(x_i)` and a usage `u_i(x_i)` of each limit:

    minimise  sum_i c_i(x_i)   subject to   L <= sum_i u_i(x_i) <= U

Costs are minimised throughout, so a profit has its sign changed. The modules, in reading order:

    pricing                   the pricing problem: one item alone, paying a price for its usage
    master_problem            the pool of columns, and the restricted master LP that sets the prices
    column_generation         the loop between those two, its lower bound, and the incumbent
    expanding_core            closes the duality gap that column generation leaves, with the help
                              of `lawler_partition` and `multiple_choice_knapsack`
    branch_and_price          `allocate`, which runs all these steps, and its result

The search sees the items only through a `PricingSolver`. There is one for each form of input:

    pyomo_blocks              decomposes a user's Pyomo model that has a block for each item
    shared_problem            solves a table's rows under the limits that `sums` reads
    table_pricing             solves those rows at trial prices, by `array_pricing` where it can
    limit_sensitivity         solves them again at other values of each limit, for a plot

Rows may instead share a decision. That uses the same pricing solver:

    common_search             the branch and bound on that decision
    common_problem            runs it for a table's groups, with the cycles that `pack_fits` allows

`whole_table` chooses between these and solving each row alone.
"""
