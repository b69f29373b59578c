"""A buyer's cost, written from the manual alone, and a brute force over it."""

import numpy as np
import pandas as pd
from scipy.stats import norm


def catalogue(count, seed):
    """Items with any mix of tiers, discounts, defects and lead times. Tiers come in any order."""
    rng = np.random.default_rng(seed)

    def spread(low, high, share=1.0):
        return np.exp(rng.uniform(np.log(low), np.log(high), count)) * (rng.random(count) < share)

    price, credit = spread(1, 100), rng.choice([0, 14, 30, 30, 60, 90], count) / 365
    lead_time, discount = spread(0.01, 0.2, 0.5), spread(0.002, 0.04, 0.6) * (credit > 0)
    rate = spread(0.05, 0.3, 0.7)
    frame = pd.DataFrame(
        {
            "demand": spread(100, 50_000),
            "ordering_cost": spread(5, 300),
            "buyer_holding_cost": price * np.where(rate, spread(0.02, 0.2, 0.3), 0.1),
            "holding_rate": rate,
            "screening_rate": spread(1e5, 1e6),
            "screening_cost": spread(0.01, 0.1),
            "interest_earned": spread(0.02, 0.3),
            "interest_charged": spread(0.05, 0.3),
            "credit_period": credit,
            "customer_credit_period": rng.choice([0, 0, 10, 30, 45], count) / 365,
            "defect_rate": spread(0.005, 0.1, 0.6),
            "purchase_price": price,
            "selling_price": price * spread(1.1, 3),
            "salvage_price": price * spread(0.3, 0.8),
            "cash_discount": discount,
            "discount_period": (discount > 0) * rng.choice([7, 10, 14], count) / 365,
            "lead_time": lead_time,
            "demand_spread": (lead_time > 0) * spread(1, 30, 0.7),
            "service_level": rng.uniform(0.8, 0.999, count),
        }
    )
    least, share = 10.0, rng.random(count)
    for tier in rng.permutation(8) + 1:
        least, price = np.round(least * spread(1.3, 3.5)), price * spread(0.98, 0.999)
        is_given = rng.random(count) < share
        frame[f"break_{tier}"], frame[f"price_{tier}"] = least * is_given, price * is_given
    return frame


def invoiced_price(row, size):
    price = np.full(np.shape(size), row["purchase_price"])
    tiers = [(row.get(f"break_{i}", 0), row.get(f"price_{i}", 0)) for i in range(1, 9)]
    for least, own in sorted(tier for tier in tiers if tier[1]):
        price = np.where(size >= least, own, price)
    return price


def credit_cost(row, cycle, price, due, holding):
    """The retailer's cost a year without the goods, as Kumar et al. have it."""
    demand, bad, wait = row["demand"], row["defect_rate"], row["customer_credit_period"]
    screening = demand * cycle / (1 - bad) / row["screening_rate"]
    cost = row["ordering_cost"] / cycle + row["screening_cost"] * demand / (1 - bad)
    cost = cost + holding * (demand * cycle / 2 + bad * demand / (1 - bad) * screening)
    if wait > due:
        return cost + price * row["interest_charged"] * demand * (wait - due + cycle / 2)
    free = due - wait
    owed = np.maximum(cycle - free, 0) ** 2 / (2 * cycle)
    banked = np.where(cycle > free, free**2 / (2 * cycle), free - cycle / 2)
    refunded = row["salvage_price"] * bad / (1 - bad) * (due - screening)
    earned = row["interest_earned"] * (row["selling_price"] * banked + refunded)
    return cost + demand * (price * row["interest_charged"] * owed - earned)


def whole_cost(row, size):
    """The cost a year of orders of each size, with the better day of payment."""
    received = row["demand"] / (1 - row["defect_rate"])
    safety = norm.ppf(row["service_level"]) * row["demand_spread"] * (365 * row["lead_time"]) ** 0.5
    options = [(0, row["credit_period"]), (row["cash_discount"], row["discount_period"])]
    costs = []
    for discount, due in options[: 1 + (row["cash_discount"] > 0)]:
        price = invoiced_price(row, size) * (1 - discount)
        holding = row["buyer_holding_cost"] + row["holding_rate"] * price
        goods = received * (price - row["salvage_price"] * row["defect_rate"])
        safe = (holding + price * row["interest_charged"]) * safety
        costs.append(goods + safe + credit_cost(row, size / received, price, due, holding))
    return np.min(costs, axis=0)


def least_cost(row):
    breaks = [row[f"break_{i}"] for i in range(1, 9) if row[f"break_{i}"]]
    return whole_cost(row, np.concatenate([np.geomspace(0.5, 1e6, 40_000), breaks])).min()
