"""What the objective of Ritha and Vinoline leaves out."""

from formulations.modeling.declaration import Omission
from formulations.modeling.omissions import INTEREST_ON_STOCK

OMISSIONS = (
    Omission(
        "Making a defective unit costs nothing: the vendor pays to make and screen the good units "
        "only. So the model invests too little in quality.",
        "Add `production_cost` and `vendor_screening_cost` to `defect_treatment_cost`.",
        "Example 1 leaves out 396.73 a year. With `w = 16.01` it invests 2,808 and not 1,717, for "
        "a defect rate of 0.0012062 and a profit of 132,153.55. That is 178 more than the first "
        "policy then earns.",
        matters=lambda p: p.theta_0 > 0,
        distorts=("theta_0", "theta"),
    ),
    Omission(
        "An early payment is counted twice: it saves the vendor the cost of waiting, and also "
        "earns it interest. That favours orders below the credit threshold.",
        "To count it once, set `vendor_interest_earned` to 0.",
        "In example 1 it is 230.16 a year, of the 402.78 by which profit drops at `Q_d`. With "
        "`f_vc = 0` the policy is the same, and the profit is 132,142.02.",
        matters=lambda p: p.f_vc * (1 - p.beta) * p.M * p.Q_d > 0,
    ),
    Omission(
        "The terms `prevention` (`Q·C_p`) and `maintenance` (`n·t`) are amounts for each order, "
        "which the paper adds to amounts a year. So they are counted for one order a year.",
        "Set `prevention_cost` and `maintenance_cost` to 0, and add the first to `production_cost` "
        "and the second to `transport_cost`. The second then falls to the buyer's share.",
        "Example 1 places 3.33 orders a year, so it counts 66.00 of 220.00.",
    ),
    INTEREST_ON_STOCK,
)
