"""Reading one written number."""

import random
from datetime import timedelta

import pytest

from formulations.inputs.quantities import read_quantity, read_under_header
from formulations.inputs.written_units import read_unit
from formulations.modeling import units as u


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        ("30 days", u.YEARS, 30 / 365),
        ("30d", u.YEARS, 30 / 365),
        (timedelta(days=30), u.YEARS, 30 / 365),
        ("2 Weeks", u.YEARS, 14 / 365),
        ("3 months", u.YEARS, 0.25),
        ("45/365", u.YEARS, 45 / 365),
        ("1/2 year", u.YEARS, 0.5),
        *[
            (text, u.YEARS, 30 / 365)
            for text in (
                *("Net 30", "NET30", "N30", "n/30", "net 30 days", "30 days net", "2/10 net 30"),
                *("2% 10 Net 30", "1/10, n/30", "Net-30"),
            )
        ],
        *[(text, u.YEARS, 0) for text in ("COD", "C.O.D.", "Due on receipt", "Cash on delivery")],
        (" $-   ", u.PER_UNIT, 0),
        ("5 kg", u.UNITS, 5),
        ("10 reams/month", u.UNITS_PER_YEAR, 120),
        ("7%", u.RATE, 0.07),
        ("7,5\u00a0%", u.RATE, 0.075),
        ("12% p.a.", u.RATE, 0.12),
        ("1% per month", u.RATE, 0.12),
        ("$1,200.50", u.PER_ORDER, 1200.5),
        ("1.200,50 €", u.PER_ORDER, 1200.5),
        ("1\u202f200,500", u.MONEY, 1200.5),
        ("CHF 1’200.50", u.MONEY, 1200.5),
        ("Rs. 1,20,000", u.MONEY, 120000),
        ("R$ 5", u.PER_UNIT, 5),
        ("5 EUR/pc", u.PER_UNIT, 5),
        ("-$5", u.MONEY, -5),
        ("$-5", u.MONEY, -5),
        ("−5", u.MONEY, -5),
        ("$0.5/unit/month", u.PER_UNIT_YEAR, 6),
        ("100/month", u.UNITS_PER_YEAR, 1200),
        ("10 units per day", u.UNITS_PER_YEAR, 3650),
        ("１２．５", u.NUMBER, 12.5),
        ("1.5E-3", u.NUMBER, 0.0015),
        (".5", u.NUMBER, 0.5),
        ("1.200", u.NUMBER, 1.2),
        ("1.200.000", u.NUMBER, 1200000),
        ("0,125", u.NUMBER, 0.125),
        ("5 kg", "kg", 5),
        ("2 days", "days", 2),
        ("2 weeks", "days", 14),
    ],
)
def test_reads(text, unit, number):
    assert read_quantity(text, unit) == number


@pytest.mark.parametrize(
    ("value", "unit", "cause"),
    [
        ("1,200", u.MONEY, "ambiguous.*--decimal"),
        ("30 days", u.MONEY, "not in"),
        (timedelta(days=30), u.MONEY, "not a number"),
        ("12%", u.PER_UNIT_YEAR, "not in"),
        ("5 $/unit", u.PER_SETUP, "not in"),
        ("5 per year", u.YEARS, "not in"),
        ("5 days weeks", u.YEARS, "not in"),
        ("5k", u.MONEY, "not in"),
        ("5 k€", u.MONEY, "not in"),
        ("50¢", u.MONEY, "not in"),
        ("5 lb", "kg", "not in"),
        *[(f"5 {n}/month", u.UNITS_PER_YEAR, "not in") for n in ("k", "thousand", "dozen", "kEUR")],
        ("$5/hour", u.PER_UNIT_YEAR, "not in"),
        ("Net 30", u.MONEY, "not a number"),
        ("1/0", u.YEARS, "divides by zero"),
        ("1e999", u.MONEY, "not a finite"),
        ("1e308/day", u.UNITS_PER_YEAR, "not a finite"),
        ("NaN", u.MONEY, "not a finite"),
        (10**400, u.MONEY, "not a finite"),
        ("$5", u.YEARS, "not a number"),
        *[
            (value, u.MONEY, "not a number|not in")
            for value in (
                *("", ".", "-", "1$2", "5-", "5 -", "5$-", "--5", "+-nan", "5/", "1 2", "1,2,3"),
                *("10²", "1½", "0x10", "1_000", "about 5", "5 to 6", "(5)", "1.2.2024", "5*"),
                *("1 200'000", "9" * 101, True, None, [1]),
            )
        ],
    ],
)
def test_refuses(value, unit, cause):
    with pytest.raises(ValueError, match=cause):
        read_quantity(value, unit)


def test_a_settled_decimal_mark_is_obeyed():
    assert [read_quantity("1,200", u.MONEY, mark) for mark in ".,"] == [1200, 1.2]
    assert [read_quantity("1.200", u.MONEY, mark) for mark in ".,"] == [1.2, 1200]
    with pytest.raises(ValueError, match="not a number"):
        read_quantity("0,5", u.MONEY, ".")


@pytest.mark.parametrize(
    ("cell", "header", "unit", "number"),
    [
        (30, "days", u.YEARS, 30 / 365),
        ("2 weeks", "days", u.YEARS, 14 / 365),
        ("2 years", "days", u.YEARS, 2),
        ("12", "%", u.RATE, 0.12),
        ("12%", "%", u.RATE, 0.12),
        ("1%", "% per month", u.RATE, 0.12),
        ("$2", "$/unit/month", u.PER_UNIT_YEAR, 24),
    ],
)
def test_a_cell_takes_from_its_header_only_what_it_does_not_say(cell, header, unit, number):
    assert read_under_header(cell, unit, None, read_unit(header, unit)) == number


def test_every_way_of_grouping_reads_back():
    rng = random.Random(1)
    for _ in range(500):
        number = round(rng.uniform(0, 10 ** rng.randint(0, 9)), 2)
        decimal, thousands = rng.choice([".,", ",.", ", ", ".'", ",\u00a0"])
        text = f"{number:,.2f}".translate({ord("."): decimal, ord(","): thousands})
        text = rng.choice(["{}", "${}", "{} €", " USD {} "]).format(text)
        assert read_quantity(text, u.MONEY) == read_quantity(text, u.MONEY, decimal) == number


@pytest.mark.parametrize(
    "unit", ["$/kg", "kg/year", "$/tonne", "kg", "$/litre", "$/pallet", "kg/unit", "$/tCO2", "km"]
)
def test_a_unit_of_the_users_takes_a_plain_number(unit):
    assert read_quantity("0.1", unit) == read_quantity(0.1, unit) == 0.1
    with pytest.raises(ValueError, match="is not in"):
        read_quantity("0.1 days", unit)


@pytest.mark.parametrize("text", ["30 days EOM", "EOM+30", "Net 30 end of month"])
def test_terms_from_the_end_of_the_month_are_half_a_month_longer(text):
    assert read_quantity(text, "years") == pytest.approx(30 / 365 + 1 / 24)
