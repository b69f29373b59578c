"""Known items, dressed at random in the headers, units, formulas and layouts of buyers' sheets.

A dress is a function that writes one part of the items (demand, holding cost or order rule) into a
sheet. Some dresses hold a trap, such as a price per case. A sheet must be solved rightly or stop,
and after a stop, some choice among its answers must give the right quantities. Those are computed
here, from the items and without the package.

To count the outcomes of many sheets: PYTHONPATH=. python tests/dressed_sheets.py 3000
"""

import calendar
import csv
import math
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from itertools import product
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
class DressedSheet:
    """A sheet under construction: its known items, its columns, and the options that solve it."""

    rng: random.Random
    items: list
    columns: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    trap: str = ""  # what is unsettled in it. Without one, the sheet is clean
    needs_editing: bool = False  # the sheet lacks a number, so no flag can give the right answer

    def add(self, headers, value):
        """Add a column of `value(item)`, and return the name that a formula calls it by.

        Its header is drawn from `headers`, in which the choices are separated by `|`.
        """
        header = self.rng.choice(headers.split("|"))
        self.columns[header] = [value(item) for item in self.items]
        words = re.sub(r"\(.*\)", "", header).lower().replace("%", "percent").replace("/", " per ")
        return "_".join(re.findall(r"\w+", words))

    def give(self, option, name, value):
        self.options.setdefault(option, {})[name] = value

    def formula(self, name, *texts):
        """Give a parameter one of these formulas, which all have the same value."""
        self.give("parameters", name, self.rng.choice(texts))

    def rule(self, size, *texts):
        """Add one of these equivalent constraints. `size(item)` is the best size under it."""
        self.options["constraints"] = [self.rng.choice(texts)]
        for item in self.items:
            item.size = size(item)


def cost(item, size):
    return item.order * item.demand / size + item.rate * item.price * size / 2


def known_item(rng):
    """Draw an item, with its economic order quantity and a larger minimum order in cases."""
    item = SimpleNamespace(
        demand=rng.randint(20, 900) * 12,
        order=rng.randint(20, 150),
        pack=rng.choice([6, 12, 24]),
        price=rng.randint(300, 4000) / 100,
        rate=rng.randint(12, 30) / 100,
        life=rng.randint(9, 40),
    )
    item.size = math.sqrt(2 * item.demand * item.order / (item.rate * item.price))
    item.cases = math.ceil(item.size / item.pack) + rng.randint(1, 9)
    return item


def demand_in_one_column(sheet):
    yearly = "demand|Annual usage|Demand (units/year)|EAU|Usage last 12 months|Yearly consumption"
    headers, periods = sheet.rng.choice(
        [
            (yearly, 1),
            ("Monthly usage|Usage (per month)|Avg monthly demand|Units sold / mo|Demand p.m.", 12),
            ("Avg monthly usage last 12 months|Forecast per month", 12),
            ("Weekly demand|Usage per week|Qty sold/wk", 365 / 7),
            ("Daily usage|Consumption per day", 365),
            ("Quarterly requirement|Usage L3M|Usage last 3 months", 4),
            ("Usage last 90 days|Usage_90d", 365 / 90),
        ]
    )
    sheet.add(headers, lambda i: i.demand / periods)


def demand_in_another_language(sheet):
    header, periods = sheet.rng.choice(
        [
            ("Bedarf pro Monat", 12),
            ("Jahresbedarf", 1),
            ("Consommation mensuelle", 12),
            ("Demanda por semana", 365 / 7),
            ("Verbruik per maand", 12),
            ("Consumo annuo", 1),
        ]
    )
    sheet.add(header, lambda i: i.demand / periods)
    sheet.give("columns", "demand", header)


def demand_from_a_rate(sheet):
    headers, periods, factors = sheet.rng.choice(
        [
            ("Monthly sales|Sales (per month)|Sales last month|Issues/month", 12, ["", " * 12"]),
            ("Weekly sales|Picks per week", 52, [" * 52"]),
            ("Weekly sales|Picks per week", 365 / 7, ["", " / 7 * 365"]),
            ("Daily sales|Issues (per day)", 250, [" * 250", " * 5 * 50"]),
            ("Daily sales|Issues (per day)", 365, ["", " * 365"]),
            ("Sales 90 days|Shipped L90D", 365 / 90, ["", " / 90 * 365"]),
        ]
    )
    growth = sheet.rng.choice([1, 1, 1.1])
    name = sheet.add(headers, lambda i: i.demand / periods / growth)
    grown = name if growth == 1 else f"{growth} * {name}"
    sheet.formula("demand", *(grown + factor for factor in factors))


def demand_from_working_time(sheet):
    rate, time, count, factor = sheet.rng.choice(
        [
            ("Daily usage|Sales per day", "Working days|Working days per year|Days open", 250, 1),
            (
                "Daily usage|Sales per day",
                "Workdays per year|Business days/yr|Days in year",
                240,
                1,
            ),
            ("Daily usage|Issues/day", "Days per week|Open days/week", 5, 52),
            ("Daily usage|Issues/day", "Working days per month", 20, 12),
            ("Weekly sales|Usage per week", "Weeks open|Selling weeks per year", 48, 1),
            ("Monthly sales", "Months in season|Active months", 8, 1),
        ]
    )
    a = sheet.add(rate, lambda i: i.demand / count / factor)
    b = sheet.add(time, lambda i: count)
    to_year = f" * {factor}" if factor > 1 else ""
    sheet.formula("demand", f"{a} * {b}{to_year}", f"{b} * {a}{to_year}")


def demand_from_periods(sheet):
    headers, periods = sheet.rng.choice(
        [
            (sheet.rng.choice(QUARTERS), 4),
            (sheet.rng.choice(HALVES), 2),
            (calendar.month_abbr[1:], 12),
            (["Sales this month", "Sales last month"], 12),
            (["Month 1", "Month 2", "Month 3"], 12),
            (["Issues current quarter", "Issues previous quarter"], 4),
        ]
    )
    shifts = [2, -2, *[0] * len(headers)]
    names = [
        sheet.add(header, lambda i, shift=shift: i.demand / periods + shift)
        for header, shift in zip(headers, shifts, strict=False)
    ]
    total, count = " + ".join(names), len(names)
    scaled = f"({total}) * {periods // count}" if count < periods else total
    sheet.formula("demand", scaled, f"({total}) / {count} * {periods}")


def demand_from_a_history(sheet):
    a = sheet.add("Sold|Issued", lambda i: i.demand * 146 / 365)
    b = sheet.add("Days in stock|Days on sale|Observed (days)", lambda i: 146)
    sheet.formula("demand", f"{a} / {b}", f"{a} / {b} * 365", f"365 * {a} / {b}")


def demand_from_cases(sheet):
    a = sheet.add("Cases per month|Monthly cases", lambda i: i.demand / 12 / i.pack)
    b = sheet.add("Case pack|Units per case", lambda i: i.pack)
    sheet.formula("demand", f"{a} * {b}", f"12 * {a} * {b}")


def demand_with_an_odd_factor(sheet):
    headers, factor = sheet.rng.choice(
        [("Daily sales", 200), ("Monthly sales", 10), ("Sales/wk", 40)]
    )
    name = sheet.add(headers, lambda i: i.demand / factor)
    sheet.formula("demand", f"{factor} * {name}")
    sheet.trap = name


def demand_with_unlabelled_days(sheet):
    name = sheet.add("Daily sales", lambda i: i.demand / 250)
    sheet.formula("demand", f"{name} * {sheet.add('Open|Arbeitstage|Calendar', lambda i: 250)}")
    sheet.trap = name


def demand_as_a_moving_average(sheet):
    sheet.add(
        "12 month avg usage|Avg usage last 6 months|3M average demand", lambda i: i.demand / 12
    )
    sheet.trap = "which period the average is for"


def demand_in_cases(sheet):
    sheet.add(
        "Annual demand (cases)|Usage (cartons/year)|Demand boxes", lambda i: i.demand / i.pack
    )
    sheet.add("Pack size", lambda i: i.pack)
    sheet.add("Holding cost (each)|Holding cost per unit", lambda i: i.rate * i.price)
    sheet.trap = "in cases"
    for item in sheet.items:
        item.size /= item.pack


def demand_without_a_period(sheet):
    periods = sheet.rng.choice([1, 12, 365])
    sheet.add("Usage|avg_demand|Forecast|Units sold|Consumption", lambda i: i.demand / periods)
    sheet.trap = "no period"


def demand_with_a_period_in_each_row(sheet):
    words = {1: "year", 12: "Monthly", 365 / 7: "per week", 365: "day"}
    for item in sheet.items:
        item.periods = sheet.rng.choice(list(words))
    sheet.add("Usage|Demand|Forecast", lambda i: i.demand / i.periods)
    sheet.add("Period|Per|Time unit|Frequency", lambda i: words[i.periods])


def holding_in_one_column(sheet):
    headers, periods = sheet.rng.choice(
        [
            ("Holding cost|Carrying cost per unit|Holding cost ($/unit/yr)|buyer_holding_cost", 1),
            ("Annual holding cost per unit|Storage cost", 1),
            ("Monthly storage cost per unit|Holding cost ($/unit/month)", 12),
        ]
    )
    sheet.add(headers, lambda i: i.rate * i.price / periods)


def holding_from_a_rate(sheet):
    sheet.add(
        "Unit cost|Purchase price|Standard cost|Cost per unit ($)|Buy price", lambda i: i.price
    )
    headers, cell, factors = sheet.rng.choice(
        [
            ("Holding %|Carrying pct|Holding (% per year)", lambda i: 100 * i.rate, ["", " / 100"]),
            ("Holding %|Carrying rate", lambda i: f"{100 * i.rate:.0f}%", ["", " / 100"]),
            ("Holding rate|Carrying rate", lambda i: i.rate, [""]),
            ("Holding % per quarter", lambda i: 25 * i.rate, ["", " * 4", " / 100 * 4"]),
        ]
    )
    name = sheet.add(headers, cell)
    sheet.formula("buyer_holding_cost", *(f"{name}{f} * purchase_price" for f in factors))


def holding_from_a_price_of_many(sheet):
    pack = sheet.add("Case pack|Units per case", lambda i: i.pack)
    sheet.add("Case cost|Cost per carton|Cost ($/box)", lambda i: i.price * i.pack)
    formula = f"{sheet.add('Holding rate', lambda i: i.rate)} * purchase_price"
    is_mended = bool(sheet.trap) or sheet.rng.random() < 0.5
    sheet.formula("buyer_holding_cost", f"{formula} / {pack}" if is_mended else formula)
    sheet.trap = sheet.trap if is_mended else "more than one unit"


def holding_from_a_misleading_price(sheet):
    if sheet.rng.random() < 0.5:
        sheet.add("Standard cost|Unit cost", lambda i: i.price * 100)
        sheet.add("Price unit|Per|Price per|PEINH", lambda i: 100)
        sheet.trap = "price is for more than one unit"
    else:
        sheet.add("Unit price", lambda i: i.price)
        sheet.add("Cost|Cost ($)", lambda i: i.price * 40)
        sheet.trap = "'Unit price' fits as well"
    sheet.formula(
        "buyer_holding_cost", f"{sheet.add('Holding rate', lambda i: i.rate)} * purchase_price"
    )


def holding_that_is_something_else(sheet):
    sheet.add("Unit cost", lambda i: i.price)
    sheet.add("Holding qty|Holding units|Annual holding cost|Carrying cost", lambda i: 90 * i.price)
    sheet.trap, sheet.needs_editing = "no cost of holding", True


def no_rule(sheet):
    pass


def shelf_life(sheet):
    headers, cell = sheet.rng.choice(
        [
            ("Shelf life (days)|Shelf life days|max_age_days", lambda i: i.life),
            ("Shelf life|Best before", lambda i: f"{i.life} days"),
        ]
    )
    life = sheet.add(headers, cell)
    texts = [
        f"cycle_time <= {life}",
        f"cycle_time <= {life} / 365",
        f"365 * cycle_time <= {life}",
        f"shipment_size <= demand * {life}",
        f"shipment_size <= demand / 365 * {life}",
    ]
    if sheet.rng.random() < 0.5:
        rates = [("Daily offtake|Offtake (per day)", 365), ("Weekly offtake", 365 / 7)]
        headers, periods = sheet.rng.choice(rates)
        rate = sheet.add(headers, lambda i: i.demand / periods)
        texts = [f"shipment_size <= {rate} * {life}", f"shipment_size / {rate} <= {life}"]
    sheet.rule(lambda i: min(i.size, i.demand * i.life / 365), *texts)


def cover(sheet):
    headers, periods, span = sheet.rng.choice(
        [
            ("Offtake (per month)|Monthly offtake|Offtake last month", 12, "months"),
            ("Offtake (per week)|Weekly offtake", 365 / 7, "weeks"),
        ]
    )
    rate = sheet.add(headers, lambda i: i.demand / periods)
    sheet.rule(
        lambda i: min(i.size, 2 * i.demand / periods),
        f"shipment_size <= 2 * {rate}",
        f"shipment_size / {rate} <= 2",
        f"shipment_size <= {rate} * 2 {span}",
        f"cycle_time <= 2 {span}",
    )


def bare_time(sheet):
    life = sheet.add("Shelf life|Max age", lambda i: 20)
    sheet.rule(
        lambda i: min(i.size, i.demand * 20 / 365), "cycle_time <= 20", f"cycle_time <= {life}"
    )
    sheet.trap, sheet.needs_editing = "a bare time", "20" in sheet.options["constraints"][0]


def minimum(sheet):
    if sheet.rng.random() < 0.5:
        text = sheet.add("MOQ|Min order (units)", lambda i: i.cases * i.pack)
    else:
        text = sheet.add("MOQ (cases)|Min cartons", lambda i: i.cases)
        text += f" * {sheet.add('Pack size', lambda i: i.pack)}"
    sheet.rule(lambda i: i.cases * i.pack, f"shipment_size >= {text}")


def minimum_in_other_units(sheet):
    headers, cell, sheet.trap = sheet.rng.choice(
        [
            ("MOQ (cases)|Min cartons|MOQ in boxes", lambda i: i.cases, "more than one unit"),
            ("MOQ ($)|Min order value", lambda i: i.cases * i.pack * i.price, "holds money"),
            ("MOQ", lambda i: f"${i.cases * i.pack * i.price:.2f}", "holds money"),
        ]
    )
    sheet.rule(lambda i: i.cases * i.pack, f"shipment_size >= {sheet.add(headers, cell)}")
    if sheet.trap == "holds money":
        sheet.needs_editing = "buyer_holding_cost" not in sheet.options.get("parameters", {})
    elif not {"Case pack", "Units per case"} & sheet.columns.keys():
        sheet.add("Case pack", lambda i: i.pack)


def packs(sheet):
    def best(i):
        below = max(i.size // i.pack, 1) * i.pack
        return min(below, below + i.pack, key=lambda size: cost(i, size))

    is_slashed = not sheet.trap and sheet.rng.random() < 0.3
    name = sheet.add("Pack size|Inner", lambda i: f"{i.pack // 6}/6" if is_slashed else i.pack)
    sheet.rule(best, f"multiple(shipment_size, {name})")
    if is_slashed:
        sheet.trap, sheet.needs_editing = "packs of 6", True


# Each part has its clean dresses, and those that hold a trap.
DEMANDS = (
    [
        demand_in_one_column,
        demand_in_one_column,
        demand_in_another_language,
        demand_from_a_rate,
        demand_from_working_time,
        demand_from_periods,
        demand_from_a_history,
        demand_from_cases,
        demand_with_a_period_in_each_row,
    ],
    [
        demand_with_an_odd_factor,
        demand_with_unlabelled_days,
        demand_as_a_moving_average,
        demand_in_cases,
        demand_without_a_period,
    ],
)
HOLDINGS = (
    [holding_in_one_column, holding_from_a_rate, holding_from_a_rate, holding_from_a_price_of_many],
    [holding_from_a_misleading_price, holding_that_is_something_else],
)
RULES = (
    [no_rule, shelf_life, shelf_life, cover, minimum, packs],
    [bare_time, minimum_in_other_units],
)


def laid_out(sheet):
    """Return the sheet's lines, in one of the ways that exports have."""
    rng, headers = sheet.rng, list(sheet.columns)
    rng.shuffle(headers)
    cells = [[sheet.columns[header][k] for header in headers] for k in range(len(sheet.items))]
    has_codes = rng.random() < 0.7
    lead = [rng.choice(["SKU", "Part no", "Item code"])] * has_codes + ["Description"]
    rows = [[f"A-{101 + k}"] * has_codes + [NAMES[k], *own] for k, own in enumerate(cells)]
    sums = [  # the first column is of goods, and a total has the mean of the others
        ""
        if isinstance(c[0], str)
        else sum(c) / (1 if c is next(iter(sheet.columns.values())) else len(c))
        for c in map(sheet.columns.get, headers)
    ]
    match rng.choice(
        ["plain"] * 4 + ["total", "summary", "dated"] + ["foreign", "history"] * (not sheet.trap)
    ):
        case "total":
            rows.append(["Total", *[""] * has_codes, *sums])
        case "summary":
            rows += [[], *[["Summary"]] * rng.randint(0, 1), ["Items counted", 3], ["Mean", 196]]
        case "dated":
            rows = [[*r[: len(lead)], "2025-03-31", *r[len(lead) :]] for r in rows]
            lead = [*lead, "Last count"]
        case "foreign":
            label = rng.choice(["Gesamtergebnis", "Totaal", "合計", "Итого", "All items"])
            rows.insert(rng.choice([0, len(rows)]), [label, *[""] * has_codes, *sums])
            sheet.trap = "a foreign total"
        case "history":
            header, periods = rng.choice(
                [("Month", ["Jan", "Feb"]), ("Posted", ["2025-01", "2025-02"])]
            )
            lead = [header, *lead]
            rows = [[period, *row] for row in rows for period in periods]
            sheet.trap, sheet.needs_editing = "a history", True
    return [*[["Stock review"], []] * (rng.random() < 0.2), [*lead, *headers], *rows]


def dressed(seed, path):
    """Write the sheet of this seed, which has at most one trap."""
    rng = random.Random(seed)
    sheet = DressedSheet(rng, [known_item(rng) for _ in range(rng.randint(3, 8))])
    for clean, traps in (DEMANDS, HOLDINGS, RULES):
        if sheet.trap != "in cases":
            rng.choice(traps if not sheet.trap and rng.random() < 0.1 else clean)(sheet)
    headers = "Cost per order|Ordering cost|PO cost ($)|Ordering cost per order ($)|Order fee"
    sheet.add(headers, rng.choice([lambda i: i.order, lambda i: f"${i.order}"]))
    delimiter, mark = rng.choice([",.", ",.", ";,", "\t."])

    def written(cell):
        text = f"{cell:.10f}" if isinstance(cell, float) else str(cell)
        return re.sub(r"(?<=\d)\.(?=\d)", mark, text)

    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(map(written, r) for r in laid_out(sheet))
    return sheet


def run(sheet, path, answers=()):
    """Solve a sheet with some answers. Return "right", "WRONG" or "stop", and the questions."""
    options = {"without": ["defects", "credit"], "accept": [], **sheet.options}
    for section, key, value in (setting for answer in answers for setting in answer.settings):
        name = "parameters" if section == "values" else section
        options[name] = (
            [*options[name], key] if name == "accept" else options.get(name, {}) | {key: value}
        )
    with warnings.catch_warnings(action="ignore"):  # a warning excuses nothing
        try:
            results = fm.solve_table(path, "two_level_credit", **options)
        except fm.InputError as error:
            return "stop", getattr(error, "questions", [])
    items = results[results["status"] != ""]
    if len(items) != len(sheet.items):
        return "WRONG", []
    verdicts = {
        "stop"
        if status == "error"
        else "right"
        if math.isclose(size, item.size, rel_tol=1e-7)
        else "WRONG"
        for status, size, item in zip(
            items["status"], items["shipment_size"], sheet.items, strict=True
        )
    }
    return next(verdict for verdict in ("WRONG", "stop", "right") if verdict in verdicts), []


def outcome(seed, path):
    """Solve the sheet of this seed, and after a stop, try its answers. Return how that went."""
    sheet = dressed(seed, path)
    verdict, questions = run(sheet, path)
    if verdict == "stop" and sheet.needs_editing:
        verdict = "stops, and needs editing"
    elif verdict == "stop":
        choices = product(*(question.answers for question in questions))
        is_mended = any(run(sheet, path, answers)[0] == "right" for answers in choices)
        verdict = "asks, and is right after one edit" if is_mended else "asks, with NO ANSWER"
    return f"{'trap' if sheet.trap else 'clean'}: {verdict}", [q.text for q in questions]


if __name__ == "__main__":
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(sys.argv[1])):
            kind, messages = outcome(seed, path := Path(folder, "sheet.csv"))
            counts[kind] += 1
            if re.search("WRONG|NO ANSWER", kind):
                print(seed, kind, dressed(seed, path).options, messages, file=sys.stderr)
    print(*(f"{count:6,} {kind}" for kind, count in sorted(counts.items())), sep="\n")
