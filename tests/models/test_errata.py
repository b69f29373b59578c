"""The misprinted equations of docs/errata.md, against the papers' own terms and tables.

Each test computes the printed and the right form by hand. The terms come from the Pyomo model,
which `jels validate` ties to the tables.
"""

from math import sqrt

import numpy as np
import pytest
from pytest import approx
from support import ADVANCE, HOLDING, PARTIAL, REWORK, TWO_LEVEL, changed

import formulations as fm
from formulations.models import get_model


def item(name, changes=None, number=1):
    """The parameters by symbol, and a function that solves with some figures fixed."""
    parameters = changed(name, changes, number)
    return get_model(name).values(parameters), lambda **fix: fm.solve(name, parameters, fix=fix)


def misprint(printed, right, truth, within=0.005):
    assert right == approx(truth, abs=within)
    assert abs(printed - truth) > 10 * within


def best_of_curve(objective, places):
    """The stationary point of c + a/x + b*x, through three of its points."""
    rows = [[1, 1 / x, x] for x in places]
    _, a, b = np.linalg.solve(rows, [objective(x) for x in places])
    return sqrt(a / b)


class TestRithaAndVinoline:
    p, solve = item(PARTIAL, {"M": 0.0822})
    solve = staticmethod(solve)
    n, T, theta = 3, 0.0822, 0.00359756
    q = p.D * T / (1 - theta)

    def at(self, **other):
        return self.solve(**{"n": self.n, "T": self.T, "theta": self.theta} | other)

    def test_retailers_interest(self):
        p, T = self.p, self.T
        rate, term = p.D * p.p * p.I_Be, self.at().terms["buyer_interest_income"]
        misprint(rate * (p.M - T) / 2, rate * (p.M - T / 2), term)

    def test_suppliers_opportunity_cost(self):
        p = self.p
        right = p.beta * p.D * p.v * p.I_vp * p.M
        misprint(right * (1 - self.theta) * self.q, right, self.at().terms["vendor_financing"])

    def test_inspection_cost(self):
        right = self.p.s * self.q / self.T
        printed = right - self.p.s * self.p.D / (1 - self.theta)
        misprint(printed, right, self.at().terms["screening"])

    def test_units_made(self):
        p, found = self.p, self.at()
        made = found.policy["shipment_size"] / self.T
        paid = p.v * p.D - found.terms["vendor_margin"] + found.terms["vendor_screening"]
        assert (made, paid) == approx((10036.11, (p.c + p.C_s) * p.D), abs=0.005)
        assert (p.c + p.C_s) * made - paid == approx(397.52, abs=0.005)

    def test_phi(self):
        p, n, theta = self.p, self.n, self.theta
        first = p.h_v * (1 - n / 2) / p.P + theta / (2 * p.x) * (p.h_b1 - p.h_b2)
        first *= (p.D / (1 - theta)) ** 2
        second = p.D * ((p.h_v * (n - 1) / 2 + p.h_b2 * theta) / (1 - theta) + p.h_b1 / 2)
        fixed, interest = p.K + p.A + n * (p.F + p.zeta), p.D * p.p * p.I_Be / 2
        assert first - second + interest < 0
        right = sqrt(fixed / (n * (first + second + n * p.D * p.C_p + interest)))
        assert right == approx(best_of_curve(lambda T: self.at(T=T).objective, [0.02, 0.05, 0.08]))

    def test_root_for_n(self):
        p, T, good = self.p, self.T, 1 - self.theta
        B = p.t + p.h_v * p.D * T / (2 * good) - p.h_v * p.D**2 * T / (2 * p.P * good**2)
        truth = best_of_curve(lambda n: self.at(n=n).objective, [1, 2, 3])
        misprint(sqrt(T * (p.K + p.A) / B), sqrt((p.K + p.A) / (T * (B + p.D * T * p.C_p))), truth)

    def test_derivative_in_theta(self):
        above, below = (self.at(theta=self.theta + step) for step in (1e-7, -1e-7))
        slope = {name: (above.terms[name] - below.terms[name]) / 2e-7 for name in above.terms}
        holding = sum(slope[f"{who}_holding"] for who in ("vendor", "buyer", "defective")) / self.T
        rest = -sum(slope[name] for name in ("defect_treatment", "vendor_capital", "screening"))
        assert (holding, rest) == approx((2376.7, 195.4), abs=0.06)
        misprint(rest + holding, rest - self.T * holding, 0, within=0.06)  # its theta is the best


class TestLoAndYang:
    p, solve = item(REWORK)
    solve = staticmethod(solve)
    n, price, D = 10, 8.5683, 3987.108  # table 1, at 30 days

    def test_gamma_for_Y(self):
        p, n, D = self.p, self.n, self.D

        def days(Y):
            fixed = 2 * (p.S_V / n + p.S_B + p.F) + D * p.m**2 * (
                p.c_B * p.I_Bp - self.price * p.I_Be
            )
            stock = n * (1 - 1 / p.lambda_) - 1 + 2 / p.lambda_
            return 365 * sqrt(fixed / (D * (p.c_B * (p.h_B + p.I_Bp) + Y * stock)))

        misprint(days(p.gamma), days(p.c_V * (p.h_V + p.I_Vp)), 64.9392, within=0.0001)

    def test_rework_of_every_unit(self):
        p, best = self.p, self.solve(n=self.n, p=self.price)
        others = best.objective + best.terms["rework"]
        misprint(others - self.D * p.c_R, others - self.D * p.c_R * p.mu, 22267.2031, within=1e-4)


class TestYangHuangAndOuyang:
    p, solve = item(ADVANCE)
    solve = staticmethod(solve)

    def test_screening_cost_of_the_example(self):
        printed, right = (item(ADVANCE, {"C_s": C_s})[1](**{"lambda": 0.05}) for C_s in (0.3, 0.1))
        misprint(printed.objective, right.objective, 27867.647, within=0.0005)

    def test_the_eighth_block_varies_the_price(self):
        def step(symbol):
            return (
                item(ADVANCE, {symbol: self.p[symbol] + 4})[1]().objective - self.solve().objective
            )

        misprint(step("P"), step("p"), 4000.08, within=0.01)

    def test_holding_cost(self):
        p, best = self.p, self.solve()
        rate, half = best.policy["defect_rate"], best.policy["shipment_size"] / 2
        truth = best.terms["buyer_holding"] + best.terms["defective_holding"]
        misprint((p.h_b1 + p.h_b2) * rate * half, (p.h_b1 + p.h_b2 * rate) * half, truth)

    def test_the_sign_of_delta_1(self):
        p, n = self.p, 3
        earned = (p.p * p.I_e - p.c * p.I_c) * p.gamma * p.D * (p.M - p.N) ** 2
        delta_1 = n * (2 * (p.A + p.C_T) - earned) + 2 * p.S
        assert delta_1 == approx(760.51, abs=0.005)  # the lemma asks for 0 or less
        assert self.solve(n=n, **{"lambda": 0.00509}).policy["shipment_size"] == approx(
            229.43, abs=5e-4
        )

    def test_the_ordering_cost(self):
        p, solve = item(ADVANCE)
        best = solve()
        per_order = p.A * p.D / best.policy["order_quantity"]
        assert (best.terms["ordering"], per_order) == approx((218.71, 72.90), abs=0.005)

    def test_the_units_financed(self):
        p, solve = item(ADVANCE)
        policy = {name: solve().policy[name] for name in ("shipment_size", "defect_rate")}
        at, beyond = (item(ADVANCE, {"N": N})[1](n=3, **policy) for N in (p.M, p.M + 1e-9))
        assert (at.case_number, beyond.case_number) == ("12", "32")
        jump = p.c * p.I_c * p.gamma * policy["defect_rate"] * policy["shipment_size"] / 2
        assert (beyond.objective - at.objective, 0.11) == approx((jump, round(jump, 2)), abs=1e-5)


class TestKumarKaanodiyaAndPachauri:
    Q_4 = sqrt(2 * 150 * 4200 / (4 + 20 * 0.12))

    @staticmethod
    def quantity(cycles, **changes):
        p, solve = item(TWO_LEVEL, changes)
        return p.D * best_of_curve(lambda T: solve(T=T).objective, cycles)

    @pytest.mark.parametrize(
        ("changes", "Q_1", "Q_2"),
        [({}, 292.04, 296.87), ({"Y": 0}, 417.77, 407.17),  # 2(B) says larger than Q_4
         ({"I_e": 0.05}, 331.53, 331.04), ({"I_e": 0.05, "Y": 0}, 452.02, 458.26),  # 2(A) too
         ({"I_e": 0.06}, 321.40, 321.40), ({"I_e": 0.06, "Y": 0}, Q_4, Q_4)],  # 2(C) says equal
    )  # fmt: skip
    def test_theorem_2(self, changes, Q_1, Q_2):
        found = [self.quantity(T, **changes) for T in ([0.1, 0.2, 0.3], [0.02, 0.04, 0.06])]
        assert found == approx([Q_1, Q_2], abs=0.005)

    def test_the_third_quantity_is_classical_only_without_defects(self):
        printed, right = (self.quantity([0.1, 0.2, 0.3], N=1, Y=Y) for Y in (0.02, 0))
        misprint(printed, right, self.Q_4)

    def test_the_cost_is_convex_at_its_minimum(self):
        _, solve = item(TWO_LEVEL)
        left, middle, right = (solve(T=0.07068 + step).objective for step in (-1e-4, 0, 1e-4))
        assert (left - 2 * middle + right) / 1e-8 == approx(2 * 150 / 0.07068**3, rel=1e-4)

    def test_the_refund_for_defective_units(self):
        costs = [item(TWO_LEVEL, {"v": v, "I_e": 0})[1](T=0.07).objective for v in (20, 30)]
        assert costs[0] == costs[1]  # though the refund is 10 higher for each of these units
        policy = item(TWO_LEVEL)[1](T=0.07).policy
        defective = (policy["shipment_size"] - policy["order_quantity"]) / 0.07
        assert (30 - 20) * defective == approx(857.14, abs=0.005)

    def test_one_rate_of_interest(self):
        costs = [item(TWO_LEVEL, {"N": N})[1](T=0.07).objective for N in (0.3, 1.3, 2.3)]
        assert np.diff(costs) == approx([10_080, 10_080])

    def test_screening_time(self):
        p, solve = item(TWO_LEVEL)
        T = 0.07068  # the paper's own optimum, which only the right k leads to

        def best_cycle(k_over_T):
            holding = p.h * (p.D / 2 + p.Y * p.D**2 / (p.x * (1 - p.Y) ** 2))
            refund = p.v * p.I_e * p.Y * p.D * k_over_T / (1 - p.Y)
            return sqrt(p.A / (holding + refund + p.p * p.I_e * p.D / 2))

        misprint(best_cycle(p.D / p.x), best_cycle(p.D / p.x / (1 - p.Y)), T, within=5e-6)
        assert solve().policy["cycle_time"] == approx(T, abs=5e-6)


class TestHsiehWengSuAndLai:
    p, solve = item(HOLDING, number=2)
    solve = staticmethod(solve)
    E_1, DM = 0.98, p.D * p.M

    def test_interest_on_defective_units(self):
        p, best = self.p, self.solve()
        sales = p.v * self.DM * (1 - self.E_1) / self.E_1
        lost_in_screening = (
            p.v * p.I_Be * p.D * (1 / self.E_1 - 1) * best.policy["shipment_size"] / p.x
        )
        others = best.objective + best.terms["defective_interest_income"] + lost_in_screening
        misprint(others - sales * p.I_Bk, others - sales * p.I_Be, 6745.73)

    @pytest.mark.parametrize(
        ("printed", "figure", "table"),
        [(p.s * p.I_Bk, "buyer", 5280.76), (p.c * p.I_Be, "", 7823.94)],
    )
    def test_interest_on_revenue(self, printed, figure, table):
        p, best = self.p, self.solve(K=0)
        unsold = best.policy["shipment_size"] * (self.E_1**2 + 0.04**2 / 12) / (2 * self.E_1)
        others = best.parties.get(figure, best.objective) + best.terms["buyer_interest_income"]
        others += p.s * p.I_Be * unsold
        misprint(others - printed * self.DM, others - p.s * p.I_Be * self.DM, table)

    def test_the_ends_of_the_carrying_rate(self):
        printed = item(HOLDING, number=2)[0]
        for K, said, right in ((0, printed.i_L, printed.i_U), (1e4, printed.i_U, printed.i_L)):
            terms = self.solve(K=K, Q=200).terms
            stock = 200 * (self.E_1**2 + 0.04**2 / 12) / (2 * self.E_1)
            stock += self.p.D * (1 / self.E_1 - 1) * 200 / self.p.x
            misprint(said, right, terms["buyer_holding"] / (self.p.c * stock), within=1e-6)

    def test_when_to_try_the_next_n(self):
        costs = {n: item(HOLDING)[1](n=n).objective for n in range(1, 8)}

        def stops_at(goes_on):
            return next(n for n in costs if not goes_on(costs[n + 1], costs[n]))

        misprint(stops_at(float.__gt__), stops_at(float.__lt__), 5)

    def test_the_upper_borders_of_cases_2_and_3(self):
        p = self.p
        for border, inside, outside in ((p.M * p.x, "2", "1"), (self.DM / self.E_1, "3", "2")):
            cases = [self.solve(Q=border * side).case_number for side in (0.999, 1.001)]
            assert cases == [inside, outside]
