"""The units of the models' quantities, and how numbers are formatted for people.

A model may give any other text as a unit. Only the units below are read in a special way.
"""

DAYS_PER_YEAR = 365
DIGITS = 6  # significant digits shown by default

YEARS = "years"  # may be written in days, weeks or months
RATE = "per year"  # money per unit of money and year; may be written as a percentage
FRACTION = "fraction"  # at most 1; may be written as a percentage
NUMBER = "number"
UNITS = "units"
UNITS_PER_YEAR = "units/year"
MONEY = "$"
PER_MONEY = "1/$"
PER_YEAR = "$/year"
PER_UNIT = "$/unit"
PER_UNIT_YEAR = "$/unit/year"
PER_ORDER = "$/order"
PER_SETUP = "$/setup"
PER_SHIPMENT = "$/shipment"


def format_number(value: float | None, digits: int = DIGITS) -> str:
    """Format to `digits` significant digits, but write large numbers out: `12,345,678`."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, whose plural must end in s: `1 row`, or `1,200 rows`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def format_money(value: float | None) -> str:
    """Format with two decimals, or with three significant digits if tiny or huge."""
    if value is None:
        return "-"
    # Adding 0.0 turns -0.0 into 0.0.
    return f"{value + 0.0:,.2f}" if value == 0 or 0.1 <= abs(value) < 1e15 else f"{value:.3g}"


def format_dollars(amount: float) -> str:
    """Format with a dollar sign, which follows any minus sign: `−$1,200.50`."""
    minus = "−" if amount < 0 else ""
    return f"{minus}${format_money(abs(amount))}"


def format_days(years: float | None) -> str:
    """Format a time in years as a number of days, without the word."""
    return "-" if years is None else format_number(years * DAYS_PER_YEAR, 4)
