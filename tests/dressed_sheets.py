"""Known items, dressed at random in the headers, units, formulas and layouts of buyers' sheets.

The right order quantities are computed here, from the items and without the package.
To count the outcomes of many sheets: PYTHONPATH=. python tests/dressed_sheets.py 3000
"""

import calendar
import csv
import math
import random
import re
import shlex
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import formulations as fm

NAMES = ["Bolt", "Gasket", "Hose", "Valve", "Filter", "Clamp", "Bearing", "Seal", "Washer"]
QUARTERS = [
    ["First quarter", "Second quarter", "Third quarter", "Fourth quarter"],
    ["Q1", "Q2", "Q3", "Q4"],
    [f"Usage quarter {k}" for k in range(1, 5)],
    [f"Sold {k} qtr" for k in ("1st", "2nd", "3rd", "4th")],
    [f"{season} (3 months)" for season in ("Spring", "Summer", "Autumn", "Winter")],
]
HALVES = [
    ["Usage first 6 months", "Usage last 6 months"],
    ["Actual past 6 months", "Plan next 6 months"],
    ["Sales H1", "Sales H2"],
    ["Issues prior 6M", "Issues last 6M"],
]


@dataclass
class Sheet:
    rng: random.Random
    items: list
    columns: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    cause: str = ""  # what a message must name. A sheet without a cause is clean

    def add(self, headers, value):
        """Add a column under one of some headers, and return its name in a formula."""
        header = self.rng.choice(headers.split("|"))
        self.columns[header] = [value(item) for item in self.items]
        words = re.sub(r"\(.*\)", "", header).lower().replace("%", "percent").replace("/", " per ")
        return "_".join(re.findall(r"\w+", words))

    def give(self, option, name, value):
        self.options.setdefault(option, {})[name] = value

    def formula(self, name, *texts):
        self.give("parameters", name, self.rng.choice(texts))

    def rule(self, size, *texts):
        """Add a constraint, with the function that gives an item's best size under it."""
        self.options["constraints"] = [self.rng.choice(texts)]
        for item in self.items:
            item.size = size(item)


def cost(item, size):
    return item.order * item.demand / size + item.rate * item.price * size / 2


def known_item(rng):
    item = SimpleNamespace(
        demand=rng.randint(20, 900) * 12, order=rng.randint(20, 150), pack=rng.choice([6, 12, 24]),
        price=rng.randint(300, 4000) / 100, rate=rng.randint(12, 30) / 100, life=rng.randint(9, 40),
    )  # fmt: skip
    item.size = math.sqrt(2 * item.demand * item.order / (item.rate * item.price))
    item.cases = math.ceil(item.size / item.pack) + rng.randint(1, 9)
    return item


def demand_in_one_column(s):
    headers, periods = s.rng.choice([
        ("demand|Annual usage|Demand (units/year)|EAU|Usage last 12 months|Yearly consumption", 1),
        ("Monthly usage|Usage (per month)|Avg monthly demand|Units sold / mo|Demand p.m.", 12),
        ("Avg monthly usage last 12 months|Forecast per month", 12),
        ("Weekly demand|Usage per week|Qty sold/wk", 365 / 7),
        ("Daily usage|Consumption per day", 365),
        ("Quarterly requirement|Usage L3M|Usage last 3 months", 4),
        ("Usage last 90 days|Usage_90d", 365 / 90),
    ])  # fmt: skip
    s.add(headers, lambda i: i.demand / periods)


def demand_in_another_language(s):
    header, periods = s.rng.choice([
        ("Bedarf pro Monat", 12), ("Jahresbedarf", 1), ("Consommation mensuelle", 12),
        ("Demanda por semana", 365 / 7), ("Verbruik per maand", 12), ("Consumo annuo", 1),
    ])  # fmt: skip
    s.add(header, lambda i: i.demand / periods)
    s.give("columns", "demand", header)


def demand_from_a_rate(s):
    headers, periods, factors = s.rng.choice([
        ("Monthly sales|Sales (per month)|Sales last month|Issues/month", 12, ["", " * 12"]),
        ("Weekly sales|Picks per week", 52, [" * 52"]),
        ("Weekly sales|Picks per week", 365 / 7, ["", " / 7 * 365"]),
        ("Daily sales|Issues (per day)", 250, [" * 250", " * 5 * 50"]),
        ("Daily sales|Issues (per day)", 365, ["", " * 365"]),
        ("Sales 90 days|Shipped L90D", 365 / 90, ["", " / 90 * 365"]),
    ])  # fmt: skip
    growth = s.rng.choice([1, 1, 1.1])
    name = s.add(headers, lambda i: i.demand / periods / growth)
    s.formula("demand", *(f"{growth} * " * (growth != 1) + name + f for f in factors))


def demand_from_working_time(s):
    rate, time, count, factor = s.rng.choice([
        ("Daily usage|Sales per day", "Working days|Working days per year|Days open", 250, 1),
        ("Daily usage|Sales per day", "Workdays per year|Business days/yr|Days in year", 240, 1),
        ("Daily usage|Issues/day", "Days per week|Open days/week", 5, 52),
        ("Daily usage|Issues/day", "Working days per month", 20, 12),
        ("Weekly sales|Usage per week", "Weeks open|Selling weeks per year", 48, 1),
        ("Monthly sales", "Months in season|Active months", 8, 1),
    ])  # fmt: skip
    a, b = s.add(rate, lambda i: i.demand / count / factor), s.add(time, lambda i: count)
    s.formula("demand", *(f + f" * {factor}" * (factor > 1) for f in (f"{a} * {b}", f"{b} * {a}")))


def demand_from_periods(s):
    headers, periods = s.rng.choice([
        (s.rng.choice(QUARTERS), 4), (s.rng.choice(HALVES), 2), (calendar.month_abbr[1:], 12),
        (["Sales this month", "Sales last month"], 12), (["Month 1", "Month 2", "Month 3"], 12),
        (["Issues current quarter", "Issues previous quarter"], 4),
    ])  # fmt: skip
    shifts = [2, -2, *[0] * len(headers)]
    names = [
        s.add(header, lambda i, shift=shift: i.demand / periods + shift)
        for header, shift in zip(headers, shifts, strict=False)
    ]
    total, count = " + ".join(names), len(names)
    scaled = f"({total}) * {periods // count}" if count < periods else total
    s.formula("demand", scaled, f"({total}) / {count} * {periods}")


def demand_from_a_history(s):
    a = s.add("Sold|Issued", lambda i: i.demand * 146 / 365)
    b = s.add("Days in stock|Days on sale|Observed (days)", lambda i: 146)
    s.formula("demand", f"{a} / {b}", f"{a} / {b} * 365", f"365 * {a} / {b}")


def demand_from_cases(s):
    a = s.add("Cases per month|Monthly cases", lambda i: i.demand / 12 / i.pack)
    b = s.add("Case pack|Units per case", lambda i: i.pack)
    s.formula("demand", f"{a} * {b}", f"12 * {a} * {b}")


def demand_with_an_odd_factor(s):
    headers, factor = s.rng.choice([("Daily sales", 200), ("Monthly sales", 10), ("Sales/wk", 40)])
    name = s.add(headers, lambda i: i.demand / factor)
    s.formula("demand", f"{factor} * {name}")
    s.cause = name


def demand_with_unlabelled_days(s):
    name = s.add("Daily sales", lambda i: i.demand / 250)
    s.formula("demand", f"{name} * {s.add('Open|Arbeitstage|Calendar', lambda i: 250)}")
    s.cause = name


def demand_as_a_moving_average(s):
    s.add("12 month avg usage|Avg usage last 6 months|3M average demand", lambda i: i.demand / 12)
    s.cause = "which period the average is for"


def demand_in_cases(s):
    s.add("Annual demand (cases)|Usage (cartons/year)|Demand boxes", lambda i: i.demand / i.pack)
    s.add("Pack size", lambda i: i.pack)
    s.add("Holding cost (each)|Holding cost per unit", lambda i: i.rate * i.price)
    s.cause = "more than one unit"


def holding_in_one_column(s):
    headers, periods = s.rng.choice([
        ("Holding cost|Carrying cost per unit|Holding cost ($/unit/yr)|buyer_holding_cost", 1),
        ("Annual holding cost per unit|Storage cost", 1),
        ("Monthly storage cost per unit|Holding cost ($/unit/month)", 12),
    ])  # fmt: skip
    s.add(headers, lambda i: i.rate * i.price / periods)


def holding_from_a_rate(s):
    s.add("Unit cost|Purchase price|Standard cost|Cost per unit ($)|Buy price", lambda i: i.price)
    headers, cell, factors = s.rng.choice([
        ("Holding %|Carrying pct|Holding (% per year)", lambda i: 100 * i.rate, ["", " / 100"]),
        ("Holding %|Carrying rate", lambda i: f"{100 * i.rate:.0f}%", ["", " / 100"]),
        ("Holding rate|Carrying rate", lambda i: i.rate, [""]),
        ("Holding % per quarter", lambda i: 25 * i.rate, ["", " * 4", " / 100 * 4"]),
    ])  # fmt: skip
    name = s.add(headers, cell)
    s.formula("buyer_holding_cost", *(f"{name}{f} * purchase_price" for f in factors))


def holding_from_a_price_of_many(s):
    pack = s.add("Case pack|Units per case", lambda i: i.pack)
    s.add("Case cost|Cost per carton|Cost ($/box)", lambda i: i.price * i.pack)
    formula = f"{s.add('Holding rate', lambda i: i.rate)} * purchase_price"
    is_mended = bool(s.cause) or s.rng.random() < 0.5
    s.formula("buyer_holding_cost", formula + f" / {pack}" * is_mended)
    s.cause = s.cause if is_mended else "more than one unit"


def holding_from_a_misleading_price(s):
    if s.rng.random() < 0.5:
        s.add("Standard cost|Unit cost", lambda i: i.price * 100)
        s.add("Price unit|Per|Price per|PEINH", lambda i: 100)
        s.cause = "price is for more than one unit"
    else:
        s.add("Unit price", lambda i: i.price)
        s.add("Cost|Cost ($)", lambda i: i.price * 40)
        s.cause = "'Unit price' fits as well"
    s.formula("buyer_holding_cost", f"{s.add('Holding rate', lambda i: i.rate)} * purchase_price")


def holding_that_is_something_else(s):
    s.add("Unit cost", lambda i: i.price)
    s.add("Holding qty|Holding units|Annual holding cost|Carrying cost", lambda i: 90 * i.price)
    s.cause = "count of goods|total for the item"


def no_rule(s):
    pass


def shelf_life(s):
    headers, cell = s.rng.choice([
        ("Shelf life (days)|Shelf life days|max_age_days", lambda i: i.life),
        ("Shelf life|Best before", lambda i: f"{i.life} days"),
    ])  # fmt: skip
    life = s.add(headers, cell)
    texts = [
        f"cycle_time <= {life}", f"cycle_time <= {life} / 365", f"365 * cycle_time <= {life}",
        f"shipment_size <= demand * {life}", f"shipment_size <= demand / 365 * {life}",
    ]  # fmt: skip
    if s.rng.random() < 0.5:
        rates = [("Daily offtake|Offtake (per day)", 365), ("Weekly offtake", 365 / 7)]
        headers, periods = s.rng.choice(rates)
        rate = s.add(headers, lambda i: i.demand / periods)
        texts = [f"shipment_size <= {rate} * {life}", f"shipment_size / {rate} <= {life}"]
    s.rule(lambda i: min(i.size, i.demand * i.life / 365), *texts)


def cover(s):
    headers, periods, span = s.rng.choice([
        ("Offtake (per month)|Monthly offtake|Offtake last month", 12, "months"),
        ("Offtake (per week)|Weekly offtake", 365 / 7, "weeks"),
    ])  # fmt: skip
    rate = s.add(headers, lambda i: i.demand / periods)
    s.rule(
        lambda i: min(i.size, 2 * i.demand / periods),
        f"shipment_size <= 2 * {rate}", f"shipment_size / {rate} <= 2",
        f"shipment_size <= {rate} * 2 {span}", f"cycle_time <= 2 {span}",
    )  # fmt: skip


def bare_time(s):
    life = s.add("Shelf life|Max age", lambda i: 20)
    s.rule(lambda i: min(i.size, i.demand * 20 / 365), "cycle_time <= 20", f"cycle_time <= {life}")
    s.cause = "read as 20 years"


def minimum(s):
    if s.rng.random() < 0.5:
        text = s.add("MOQ|Min order (units)", lambda i: i.cases * i.pack)
    else:
        text = s.add("MOQ (cases)|Min cartons", lambda i: i.cases)
        text += f" * {s.add('Pack size', lambda i: i.pack)}"
    s.rule(lambda i: i.cases * i.pack, f"shipment_size >= {text}")


def minimum_in_other_units(s):
    headers, cell, s.cause = s.rng.choice([
        ("MOQ (cases)|Min cartons|MOQ in boxes", lambda i: i.cases, "more than one unit"),
        ("MOQ ($)|Min order value", lambda i: i.cases * i.pack * i.price, "holds money"),
        ("MOQ", lambda i: f"${i.cases * i.pack * i.price:.2f}", "holds money"),
    ])  # fmt: skip
    s.rule(lambda i: i.cases * i.pack, f"shipment_size >= {s.add(headers, cell)}")


def packs(s):
    def best(i):
        below = max(i.size // i.pack, 1) * i.pack
        return min(below, below + i.pack, key=lambda size: cost(i, size))

    is_slashed = not s.cause and s.rng.random() < 0.3
    name = s.add("Pack size|Inner", lambda i: f"{i.pack // 6}/6" if is_slashed else i.pack)
    s.rule(best, f"multiple(shipment_size, {name})")
    s.cause = "packs of 6" if is_slashed else s.cause


# Each part has its clean dresses, and those that hold a trap.
DEMANDS = (
    [demand_in_one_column, demand_in_one_column, demand_in_another_language, demand_from_a_rate,
     demand_from_working_time, demand_from_periods, demand_from_a_history, demand_from_cases],
    [demand_with_an_odd_factor, demand_with_unlabelled_days, demand_as_a_moving_average,
     demand_in_cases],
)  # fmt: skip
HOLDINGS = (
    [holding_in_one_column, holding_from_a_rate, holding_from_a_rate, holding_from_a_price_of_many],
    [holding_from_a_misleading_price, holding_that_is_something_else],
)
RULES = (
    [no_rule, shelf_life, shelf_life, cover, minimum, packs],
    [bare_time, minimum_in_other_units],
)


def laid_out(s):
    """Return the sheet's lines, in one of the ways that exports have."""
    rng, headers = s.rng, list(s.columns)
    rng.shuffle(headers)
    cells = [[s.columns[header][k] for header in headers] for k in range(len(s.items))]
    has_codes = rng.random() < 0.7
    lead = [rng.choice(["SKU", "Part no", "Item code"])] * has_codes + ["Description"]
    rows = [[f"A-{101 + k}"] * has_codes + [NAMES[k], *own] for k, own in enumerate(cells)]
    sums = [  # the first column is of goods, and a total has the mean of the others
        ""
        if isinstance(c[0], str)
        else sum(c) / (1 if c is next(iter(s.columns.values())) else len(c))
        for c in map(s.columns.get, headers)
    ]
    match rng.choice(
        ["plain"] * 4 + ["total", "summary", "dated"] + ["foreign", "history"] * (not s.cause)
    ):
        case "total":
            rows.append(["Total", *[""] * has_codes, *sums])
        case "summary":
            rows += [[], *[["Summary"]] * rng.randint(0, 1), ["Items counted", 3], ["Mean", 196]]
        case "dated":
            lead, rows = (
                [*lead, "Last count"],
                [[*r[: len(lead)], "2025-03-31", *r[len(lead) :]] for r in rows],
            )
        case "foreign":
            label = rng.choice(["Gesamtergebnis", "Totaal", "合計", "Итого", "All items"])
            rows.insert(rng.choice([0, len(rows)]), [label, *[""] * has_codes, *sums])
            s.cause = "equals the sum|No value"
        case "history":
            header, periods = rng.choice(
                [("Month", ["Jan", "Feb"]), ("Posted", ["2025-01", "2025-02"])]
            )
            lead, rows = [header, *lead], [[period, *row] for row in rows for period in periods]
            s.cause = "look like a history"
    return [*[["Stock review"], []] * (rng.random() < 0.2), [*lead, *headers], *rows]


def dressed(seed, path):
    """Write the sheet of this seed, which has at most one trap."""
    rng = random.Random(seed)
    s = Sheet(rng, [known_item(rng) for _ in range(rng.randint(3, 8))])
    for clean, traps in (DEMANDS, HOLDINGS, RULES):
        if traps is not HOLDINGS[1] or s.cause != "more than one unit":
            rng.choice(traps if not s.cause and rng.random() < 0.1 else clean)(s)
    headers = "Cost per order|Ordering cost|PO cost ($)|Ordering cost per order ($)|Order fee"
    s.add(headers, rng.choice([lambda i: i.order, lambda i: f"${i.order}"]))
    delimiter, mark = rng.choice([",.", ",.", ";,", "\t."])

    def written(cell):
        text = f"{cell:.10f}" if isinstance(cell, float) else str(cell)
        return re.sub(r"(?<=\d)\.(?=\d)", mark, text)

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(map(written, r) for r in laid_out(s))
    return s


def run(s, path, **more):
    """Return whether every item's order is right, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            plain = {"without": ["defects", "credit"]}
            results = fm.solve_table(path, "two_level_credit", **plain, **s.options, **more)
        except fm.InputError as error:
            return False, [str(error)]
    items = results[results["status"] != ""]
    said = [str(w.message) for w in caught] + list(items["message"][items["status"] == "error"])
    is_right = len(items) == len(s.items) and all(
        math.isclose(size, item.size, rel_tol=1e-7)
        for size, item in zip(items["shipment_size"], s.items, strict=True)
    )
    return is_right, said


def outcome(seed, path):
    s = dressed(seed, path)
    is_right, said = run(s, path)
    if not s.cause:
        return "clean: " + ("WRONG" if not is_right else "right, WARNED" if said else "right"), said
    if not re.search(s.cause, " ".join(said)):
        return "trap: " + ("right" if is_right else "WRONG"), said
    if choices := re.findall(r", with (--unit .*)", said[0]):
        flags = [dict(w.split("=") for w in shlex.split(line)[1::2]) for line in choices]
        if not any(run(s, path, units=units)[0] for units in flags):
            return "trap: asked, and WRONG with either flag", said
        return "trap: asked, and right with one flag", said
    return "trap: cause named", said


if __name__ == "__main__":
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1])):
            kind, said = outcome(seed, path := Path(folder, "sheet.csv"))
            counts[kind] += 1
            if re.search("WRONG|WARNED", kind):
                print(seed, kind, dressed(seed, path).options, said, file=sys.stderr)
    print(*(f"{count:6,} {kind}" for kind, count in sorted(counts.items())), sep="\n")
