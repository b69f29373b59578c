"""What the objective of Kumar, Kaanodiya and Pachauri leaves out."""

from formulations.modeling.declaration import Omission
from formulations.modeling.omissions import INTEREST_ON_STOCK

OMISSIONS = (
    Omission(
        "The cost leaves out the loss on defective units, which are bought at the purchase price "
        "and refunded at the salvage price. The policy is the same without it, but a vendor with "
        "more defects can look cheaper.",
        "Add `(purchase_price - salvage_price) * defect_rate` to `screening_cost`.",
        "With `x = 175200`, `v = 15` and `d = 0.2`, example 1 costs 2,685.23 without defects, and "
        "2,562.40 with 20% of them. The remedy adds the missing 5,250, for 7,812.40.",
        matters=lambda p: p.Y > 0,
        distorts=("Y",),
    ),
    Omission(
        "Where customers have longer to pay than the buyer has, the refund for defective units "
        "earns no interest: (11) has no such term. So the cost jumps where the two periods are "
        "equal.",
        "No input makes up for it.",
    ),
    INTEREST_ON_STOCK,
)
