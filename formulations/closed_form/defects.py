"""The cost as a function of a defect rate that investment can lower, for the models that have one.

Lowering the rate from z_0 to z takes the capital ln(z_0 / z) / effect, which is Porteus's
logarithmic investment function.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations.closed_form.lots import LotCost
from formulations.closed_form.third_decision import CostPieces
from formulations.modeling.types import Array, Mask


def investment(initial_rate: Array, rate: Array, effect: Array | float) -> Array:
    """Return ln(initial_rate / rate) / effect, and 0 where there were no defects to begin with."""
    ratio = np.divide(initial_rate, rate, out=np.ones_like(rate), where=rate != initial_rate)
    return np.log(ratio) / effect


@dataclass
class DefectPieces(CostPieces):
    """Cost pieces in which z is the defect rate.

    For each unit put on sale, u = 1 / (1 - screened * z) units are made, of which zu are defective.
    A piece costs `lot`, which does not depend on z, plus

        constant + defect_cost * zu + capital_cost * ln(initial_rate / z)
        + (defect_holding + screening_holding * u) * zu * T
        + vendor_holding * u * ((n - 1) * (1 - utilization * u) + utilization * u) * T
    """

    screened: Array | float  # 1 if screening takes the defective units out, and otherwise 0
    constant: Array  # what this piece costs more than the item's other pieces
    defect_cost: Array
    capital_cost: Array
    initial_rate: Array
    defect_holding: Array
    screening_holding: Array
    vendor_holding: Array
    utilization: Array  # demand over the production rate, D / P
    # If the shipment size q is fixed, q / D. The cycle time is then this divided by u.
    defect_free_cycle: Array | None = None

    def lot_at(self, z: Array) -> LotCost:
        return self._lot_at(z, 1 / (1 - self.screened * z))

    def _lot_at(self, z: Array, u: Array) -> LotCost:
        vendor = self.vendor_holding * u
        vendor_first_shipment = vendor * self.utilization * u
        buyer = (self.defect_holding + self.screening_holding * u) * z * u
        holding = self.lot.holding + buyer + vendor_first_shipment
        growth = self.lot.growth + (vendor - vendor_first_shipment)
        if self.defect_free_cycle is None:
            return replace(self.lot, holding=holding, growth=growth)
        T = self.defect_free_cycle / u
        return replace(self.lot, holding=holding, growth=growth, min_cycle=T, max_cycle=T)

    def other_cost(self, z: Array) -> Array:
        capital = self.capital_cost * investment(self.initial_rate, z, 1)
        return self.constant + self.defect_cost * z / (1 - self.screened * z) + capital

    def slope(self, z: Array) -> Array:
        """Return z times the derivative of the cost in z. That is nearly a straight line in z.

        It follows from du/dz = screened * u^2 and d(zu)/dz = u^2. The best n and T count as
        constants, by the envelope theorem, unless a fixed shipment size ties T to z.
        """
        u = 1 / (1 - self.screened * z)
        lot = self._lot_at(z, u)
        n, T = lot.minimize()
        vendor = self.screened * self.vendor_holding * (n - 1 + 2 * (2 - n) * self.utilization * u)
        buyer = self.defect_holding + self.screening_holding * (2 * u - 1)
        marginal = (self.defect_cost + (buyer + vendor) * T) * u * u
        if self.defect_free_cycle is not None:
            marginal -= self.screened * self.defect_free_cycle * lot.derivative_in_cycle(n, T)
        return z * marginal - self.capital_cost

    def narrowed(self) -> tuple[Self, Mask]:
        """Keep the ranges, and ask for the fine grid where the best n may collapse within them.

        The best n shrinks with `holding - growth`, the T coefficient for a given run. Where defects
        cut that by more than half, n can fall to 1 within a short range of z, and the coarse grid
        could step over the minimum just before it.
        """
        lots = (self.lot_at(self.z_min), self.lot_at(self.z_max))
        interest = np.minimum(self.lot.earned, self.lot.charged)
        at_min, at_max = (lot.holding - lot.growth + interest for lot in lots)
        return self, at_min - at_max > np.abs(at_min) / 2
