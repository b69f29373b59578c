"""What the objective of Hsieh, Weng, Su and Lai leaves out."""

from formulations.modeling.declaration import Omission
from formulations.modeling.omissions import INTEREST_ON_STOCK

OMISSIONS = (
    Omission(
        "The cost leaves out the loss on defective units, which the buyer gets at the purchase "
        "price and sells at the salvage price. The policy is the same without it, but defects "
        "look cheaper than they are.",
        "Add `(purchase_price - salvage_price) * (min_defect_rate + max_defect_rate) / 2` to "
        "`screening_cost`. For the loss of both parties together, put the vendor's cost of making "
        "a unit in place of the purchase price.",
        "Example 1 leaves out 9,795.92 a year of the buyer's. With `c_s = 1.7` the joint cost is "
        "25,154.90 and not 15,358.98.",
        matters=lambda p: p.Y_max > 0,
        distorts=("Y_min", "Y_max"),
    ),
    INTEREST_ON_STOCK,
    Omission(
        "Where payment is due before screening ends, defective stock is financed at the salvage "
        "price, though the buyer paid the purchase price.",
        "No input makes up for it.",
        "It is 0.60 a year in example 1.",
    ),
)
