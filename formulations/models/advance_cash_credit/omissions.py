"""What the objective of Yang, Huang and Ouyang leaves out."""

from formulations.modeling.declaration import Omission
from formulations.modeling.omissions import INTEREST_ON_STOCK

OMISSIONS = (
    Omission(
        "The ordering cost is charged for every shipment, though the paper describes one order "
        "that comes in several shipments. If you pay it once for them all, the model's shipments "
        "are too large.",
        "In that case set `ordering_cost` to 0 and add it to `setup_cost`. It then falls to the "
        "vendor's share.",
        "Example 1 charges 145.81 a year more for it. `A = 0` and `S = 250` give 9 shipments and "
        "not 3, and a profit of 28,700.43. That is 122 more than the first policy then earns.",
        matters=lambda p: p.A > 0,
    ),
    Omission(
        "Customers get no refund for the defective units that they return. This matters where the "
        "buyer stops inspecting, and the model then invests too little in quality.",
        "Add `selling_price` to `penalty_cost`.",
        "Example 1 leaves out 127.26 a year. With `C_p = 50` it invests 14,423 and not 9,182, for "
        "a profit of 28,380.60. That is 75 more than the first policy then earns.",
        matters=lambda p: p.lambda_U * p.lambda_L > 0,
    ),
    Omission(
        "The vendor's wait for its money is valued at its production cost, where the other papers "
        "with a vendor use the price. That overstates its profit, and hardly moves the policy.",
        "No input makes up for it. Subtract `γ (c − v) I_c M` for each good unit.",
        "That is 18.43 a year in example 1.",
    ),
    Omission(
        "In case 12 the buyer finances all `q` units, though its bill is for the `(1 − λ)q` good "
        "ones. So profit jumps where the two credit periods are equal.",
        "No input makes up for it.",
        "It is 0.07 a year in example 1, and the jump is 0.11.",
    ),
    INTEREST_ON_STOCK,
)
