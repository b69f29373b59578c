"""How a model is declared: a `Formulation`, and the quantities, rules and cases that it lists.

Input checks, help, templates and the manual's model pages are all generated from the declaration.
Each class checks its own fields when it is made. Nothing here imports Pyomo.
"""

from __future__ import annotations

import keyword
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from importlib import import_module
from string import Formatter
from types import ModuleType
from typing import Any, Literal, TypeVar

from formulations.errors import InputError, shorten, suggest
from formulations.modeling import field_checks as check
from formulations.modeling.parsing import parse_formula

T = TypeVar("T")

_MAX_OMISSIONS_REPORTED = 2


def cost_sign(sense: str) -> int:
    """Return 1 for "minimize" and -1 for "maximize".

    Every search minimises a cost, and `cost = cost_sign(sense) * objective`. The same factor turns
    a cost back into the objective.
    """
    return 1 if sense == "minimize" else -1


def identifier(symbol: str) -> str:
    """Return the attribute under which Python code finds a symbol: `lambda_` for `lambda`."""
    return symbol + "_" if keyword.iskeyword(symbol) else symbol


def source_file(function: object) -> str:
    """Return the file that defines a function, or "" for anything that has no code of its own."""
    return getattr(getattr(function, "__code__", None), "co_filename", "")


class Values:
    """Values by the paper's symbol, read as `p.D` or `p["lambda"]`.

    They may be numbers, arrays with one entry per item, or Pyomo components.
    """

    def __init__(self, by_symbol: Mapping[str, Any]) -> None:
        vars(self).update({identifier(symbol): value for symbol, value in by_symbol.items()})

    def __getitem__(self, symbol: str) -> Any:
        return getattr(self, identifier(symbol))

    def __getattr__(self, symbol: str) -> Any:
        raise AttributeError(f"the model has no symbol {symbol!r}")


class _RecordingValues:
    """A substitute for `Values` that looks every symbol up in a defaultdict, which records it."""

    def __init__(self, read: defaultdict[str, float]) -> None:
        self.__read = read

    def __getitem__(self, symbol: str) -> float:
        return self.__read[symbol]

    __getattr__ = __getitem__


def _symbols_read(function: Callable[..., object]) -> set[str]:
    """Find the symbols that a function of `Values` reads, by calling it with made-up numbers."""
    read: defaultdict[str, float] = defaultdict(lambda: 1 / (2 + len(read)))
    with suppress(Exception):  # the numbers need not make sense to the function
        function(_RecordingValues(read))
    return {symbol for symbol in read if not symbol.startswith("__")}


def limit_value(limit: float | str, values: Values, functions: object = None) -> Any:
    """Evaluate a decision's limit, which is a number or a formula of the parameters' symbols.

    `functions` is the module that provides log, exp and sqrt. The default is NumPy.
    """
    if not isinstance(limit, str):
        return limit
    formula = parse_formula(limit)
    names = {symbol: values[symbol] for symbol in formula.names()}
    return formula.evaluate(formula.tree, names, functions or import_module("numpy"))


def middle_of(low: float, high: float) -> float:
    """Return the geometric mean of a positive range, and the arithmetic mean of any other."""
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


class Role(Enum):
    """What a quantity stands for, so that general code needs none of a model's own names."""

    SHIPMENTS = auto()  # in a production run
    SHIPMENT_SIZE = auto()
    CYCLE_TIME = auto()  # between shipments
    ORDER = auto()  # the units for sale from all shipments of a run
    PRODUCTION_LOT = auto()
    DEFECT_RATE = auto()
    QUALITY_INVESTMENT = auto()
    HOLDING_INVESTMENT = auto()
    PRICE = auto()  # that customers pay
    DEMAND = auto()
    PART_OF_BILL = auto()  # the parameters with this role sum to 1


# A figure that declares no role has the one that its name implies.
_ROLE_BY_NAME = {
    "shipments": Role.SHIPMENTS,
    "shipment_size": Role.SHIPMENT_SIZE,
    "cycle_time": Role.CYCLE_TIME,
    "production_lot": Role.PRODUCTION_LOT,
    "defect_rate": Role.DEFECT_RATE,
    "selling_price": Role.PRICE,
    "demand": Role.DEMAND,
}
_ROLE = check.FieldCheck(
    lambda v: v is None or isinstance(v, Role), "Give a Role, or leave it out."
)
_PACKAGE = check.FieldCheck(lambda v: not v or f"{v}.parameters" in sys.modules, "Leave it out.")


@dataclass(frozen=True)
class Quantity:
    """A named quantity of a model. In `derived`, it is a figure to report with the policy.

    Attributes:
        name: The descriptive name, used in input and results, such as "cycle_time".
        symbol: The short name, used in equations, such as "T". The equations must define a derived
            figure under its symbol.
        unit: The unit, such as "years", "units", "$/unit/year" or "fraction".
        meaning: A few words that describe the quantity in help and reports.

    Raises:
        InputError: If a field has the wrong type.

    >>> fm.Quantity("cycle_time", "T", "years", "Time between shipments").label
    'cycle_time (T)'
    """

    name: str
    symbol: str
    unit: str
    meaning: str
    role: Role | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        name, text = check.NAME, check.TEXT
        check.check_fields(self, name=name, symbol=name, unit=text, meaning=text, role=_ROLE)

    @property
    def label(self) -> str:
        """How messages refer to the quantity: by its name, and its symbol if that differs."""
        return self.name if self.name == self.symbol else f"{self.name} ({self.symbol})"

    @property
    def aliases(self) -> set[str]:
        """The words that may stand for the quantity in a constraint."""
        return {self.name, self.symbol, identifier(self.symbol)}


@dataclass(frozen=True)
class Parameter(Quantity):
    """An input of a model.

    Attributes:
        name: The descriptive name, used in input and results, such as "demand".
        symbol: The short name, used in equations, such as "D". Input may use it too.
        unit: The unit. Values in "years" may be written as "30 days", and those in "per year" or
            "fraction" as "12%". A "fraction" may not exceed 1.
        meaning: A few words that describe the parameter in help and templates.
        positive: Whether 0 is refused.
        below_one: Whether 1 and more are refused.
        default: The value to use if none is given, as a user would write it. Without a default, the
            parameter is required.
        lower: The lowest value allowed. Give -math.inf to allow any negative value.
        known_as: Other names that a table's header may have for it, such as `["usage"]`.
        share_of: The symbol of a price, if sheets often give this cost as a percentage of it.

    Raises:
        InputError: If a field has the wrong type, or `positive` contradicts `lower`.

    >>> trend = fm.Parameter("trend", "b", "per year", "Growth of demand", default=0, lower=-1)
    """

    positive: bool = False
    below_one: bool = False
    known_as: Sequence[str] = field(default=(), kw_only=True)
    default: float | str | None = field(default=None, kw_only=True)
    lower: float = field(default=0, kw_only=True)
    share_of: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check.check_fields(
            self,
            positive=check.FLAG,
            below_one=check.FLAG,
            default=check.DEFAULT,
            known_as=check.list_of(str),
            share_of=check.TEXT,
            lower=check.LOWER,
        )
        object.__setattr__(self, "known_as", tuple(self.known_as))  # so that it can be hashed
        if self.positive and self.lower < 0:
            raise InputError(
                f"Parameter {self.name!r} is positive and has lower={self.lower}. Drop one."
            )


@dataclass(frozen=True)
class Decision(Quantity):
    """A variable of a model, which the solver chooses.

    Where `lower` or `upper` is left out, solvers search a box around `typical`, and widen the box
    when the optimum touches it.

    Attributes:
        name: The descriptive name, used in constraints and results, such as "shipment_size".
        symbol: The short name, used in equations, such as "q".
        unit: The unit, such as "units" or "years".
        meaning: A few words that describe the decision in help and reports.
        typical: The rough size of the decision, where the search starts: a number, a formula of the
            parameters' symbols, or a function of the parameters, such as `lambda p: p.D / 10`.
        lower: The lowest value allowed, as a number or a formula of the parameters' symbols.
            Without it, the decision is positive.
        upper: The highest value allowed, as a number or a formula. Without it, there is no limit.
        integer: Whether the decision is a whole number.
        owner: "buyer" or "vendor": who chooses the decision when the two do not cooperate. Only
            `compare` uses it.
        without_investment: For a decision that is an investment or results from one, its value when
            nothing is invested, as a number or a formula. Only `compare` uses it.

    Raises:
        InputError: If a field has the wrong type, a formula cannot be read, or no value lies
            between the limits.

    >>> size = fm.Decision("shipment_size", "q", "units", "Lot", typical="D / 10", upper="D / 2")
    """

    typical: Callable[[Values], float] | float | str = 1.0
    lower: float | str | None = None
    upper: float | str | None = None
    integer: bool = False
    owner: Literal["vendor", "buyer"] = "buyer"
    without_investment: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check.check_fields(
            self,
            typical=check.TYPICAL,
            lower=check.LIMIT,
            upper=check.LIMIT,
            integer=check.FLAG,
            owner=check.one_of("vendor", "buyer"),
            without_investment=check.LIMIT,
        )
        for name, text in self.formulas.items():
            try:
                parse_formula(text)
            except InputError as error:
                raise InputError(f"Decision {self.name!r}: {name}: {error}") from None
        if not isinstance(self.lower, str) and not isinstance(self.upper, str):
            self._refuse_empty_range(self.lower, self.upper)

    @property
    def formulas(self) -> dict[str, str]:
        """The text of each field that is given as a formula, by the field's name."""
        names = ("typical", "lower", "upper", "without_investment")
        return {name: text for name in names if isinstance(text := getattr(self, name), str)}

    def _refuse_empty_range(self, lower: float | None, upper: float | None) -> None:
        low = lower or 0
        high = math.inf if upper is None else upper
        if lower is None and high < 0:
            raise InputError(
                f"Decision {self.name!r}: upper is {upper}, but a decision without a lower limit "
                "is positive. Give it one, or lower=-math.inf."
            )
        if self.integer and math.isfinite(low):
            low = math.ceil(low)
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(
                f"Decision {self.name!r}: no value lies from lower={lower} to upper={upper}. "
                "Widen the range."
            )


@dataclass(frozen=True)
class Rule:
    """A test of an item's parameters, with a message for the user.

    A model lists rules as its `requirements`, `assumptions` or `causes`. An assumption may also
    read decisions and derived figures. It is then tested on the result, and its message shows names
    without values.

    Attributes:
        test: A function of the parameters, which it reads by symbol: `lambda p: p.P > p.D`. It must
            work on arrays as well as numbers, so join conditions with `&` and `|`.
        message: The text to show. `{D}` in it stands for the name, symbol and value of parameter D.

    Raises:
        InputError: If a field has the wrong type, or braces in `message` hold more than a symbol.

    >>> fm.Rule(lambda p: p.P > p.D, "{P} cannot cover {D}. Raise it.").symbols
    ['P', 'D']
    """

    test: Callable[[Values], Any]
    message: str

    def __post_init__(self) -> None:
        check.check_fields(self, test=check.FUNCTION, message=check.TEXT)
        try:
            self.message.format_map(dict.fromkeys(self.symbols, ""))
        except (ValueError, IndexError, KeyError, AttributeError):
            raise InputError(
                f"A Rule: message is {shorten(self.message)}. Put only a symbol in braces, as in "
                "{D}."
            ) from None

    @property
    def symbols(self) -> list[str]:
        """The symbols in the message, in order."""
        return [name for _, name, _, _ in Formatter().parse(self.message) if name]

    def symbols_used(self) -> set[str]:
        """Return the symbols that the message shows or the test reads, `lambda_` as `lambda`."""
        stems = {word: word.removesuffix("_") for word in _symbols_read(self.test)}
        read = (stem if keyword.iskeyword(stem) else word for word, stem in stems.items())
        return {*self.symbols, *read}


@dataclass(frozen=True)
class Case:
    """A label for a combination of regions, by which a result says which case it lies in.

    Attributes:
        number: The case's number or short label, such as "2" or "1.3".
        disjuncts: The names, on the model's block, of the regions that are active in this case.
        words: What the case means, in a few words.

    Raises:
        InputError: If a field has the wrong type.

    >>> str(fm.Case("2", ("beyond",), "the cycle outlasts the credit"))
    'case 2: the cycle outlasts the credit'
    """

    number: str
    disjuncts: Sequence[str]
    words: str

    def __post_init__(self) -> None:
        if check.is_number(self.number):
            object.__setattr__(self, "number", str(self.number))
        check.check_fields(self, number=check.NAME, disjuncts=check.list_of(str), words=check.TEXT)

    def __str__(self) -> str:
        return f"case {self.number}: {self.words}"


@dataclass(frozen=True)
class Feature:
    """A part of a model that `--without` can switch off, so that its parameters are not asked for.

    Attributes:
        name: What the user types, such as "defects".
        meaning: What the model assumes when the feature is off.
        values: By symbol, the value that each parameter then takes. A number is what switches the
            feature off, such as a defect rate of 0. A function of the other parameters gives a
            stand-in: an arbitrary valid value for a parameter that no longer has any effect.
        figures: The name of each derived figure that is computed from a stand-in, with the name of
            that parameter. Such a figure is reported as 0.
        valued_as: A name in the plural, such as "price breaks". If it is given, a table is also
            solved without the feature, and its summary says what the feature is worth.

    Raises:
        InputError: If a field has the wrong type.

    >>> no_tax = fm.Feature("tax", "Emissions are free", {"tau": 0})
    """

    name: str
    meaning: str
    values: Mapping[str, float | Callable[[Values], Any]]
    figures: Mapping[str, str] = field(default_factory=dict)
    valued_as: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        text, mapping = check.TEXT, check.MAPPING
        check.check_fields(
            self, name=check.NAME, meaning=text, values=mapping, figures=mapping, valued_as=text
        )


@dataclass(frozen=True)
class Omission:
    """A cost or income that a paper describes in words but leaves out of its objective.

    A model lists its omissions with the costliest first. Their texts put names in backticks.

    Attributes:
        missing: What is left out, and when that matters.
        remedy: What the user can enter to make up for it.
        size: How large it is in the paper's example, for the manual.
        matters: A test of the parameters, on numbers or arrays. Reports mention the omission only
            for items that pass it, and never if there is no test.
        distorts: The symbols of the defect rates whose values the omission makes incomparable.
    """

    missing: str
    remedy: str = ""
    size: str = ""
    matters: Callable[[Values], Any] | None = None
    distorts: Sequence[str] = ()

    def __str__(self) -> str:
        return f"{self.missing} {self.remedy}".strip().replace("`", "")


@dataclass(frozen=True, eq=False)
class Formulation:
    """The declaration of a model, which every function and command takes in place of a name.

    Attributes:
        name: The model's name in results and item files.
        title: One line that describes the model.
        sense: "maximize" if the totals are profits, or "minimize" if they are costs.
        parameters: The inputs, as a list of `Parameter`.
        decisions: The variables, as a list of `Decision`. There must be at least one.
        equations: A function of a Pyomo block that already holds the parameters and decisions under
            their symbols. It adds the derived figures, the terms, the regions, and the yearly
            totals `buyer` and, if there is a vendor, `vendor`. The objective is their sum.
        derived: The further figures to report with the policy, as a list of `Quantity`.
        requirements: Rules that an item must pass. It is refused if one fails.
        assumptions: Rules that an item should pass. It gets a warning if one fails.
        causes: Rules that explain an unbounded item. The message of each one whose test is true is
            given as a reason why no best policy exists.
        cases: Labels for the combinations of regions, as a list of `Case`.
        example: A value for each parameter, by name or symbol, for `example` and for templates.
        paper: The source of the model, as reports cite it.
        features: The parts that `without` can switch off, as a list of `Feature`.

    Raises:
        InputError: If a field has the wrong type, a name or symbol is declared twice, or a formula
            or rule uses a symbol that is not declared.

    >>> def equations(b):
    ...     b.buyer = fm.term("Ordering and holding", 50 * b.D / b.q + 2 * b.q)
    >>> eoq = fm.Formulation(
    ...     name="eoq", title="Economic order quantity", sense="minimize", equations=equations,
    ...     parameters=[fm.Parameter("demand", "D", "units/year", "Demand")],
    ...     decisions=[fm.Decision("shipment_size", "q", "units", "Order", typical="D / 10")],
    ... )
    >>> round(fm.solve(eoq, {"demand": 400}).policy["shipment_size"], 9)
    100.0
    """

    name: str
    title: str
    sense: Literal["maximize", "minimize"]
    parameters: Sequence[Parameter]
    decisions: Sequence[Decision]
    equations: Callable[[Any], None]
    derived: Sequence[Quantity] = ()
    requirements: Sequence[Rule] = ()
    assumptions: Sequence[Rule] = ()
    causes: Sequence[Rule] = ()
    cases: Sequence[Case] = ()
    example: Mapping[str, Any] = field(default_factory=dict)  # a built-in model's are in data/
    paper: str = ""
    package: str = ""  # of a built-in model's modules. Only `built_in` can set it
    features: Sequence[Feature] = ()
    omissions: Sequence[Omission] = field(default=(), kw_only=True)
    # The model that this one is a variant or a copy of.
    base: Formulation | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        check.check_fields(
            self,
            name=check.NAME,
            title=check.TEXT,
            sense=check.one_of("maximize", "minimize"),
            parameters=check.list_of(Parameter),
            decisions=check.list_of(Decision),
            equations=check.FUNCTION,
            derived=check.list_of(Quantity),
            **dict.fromkeys(("requirements", "assumptions", "causes"), check.list_of(Rule)),
            cases=check.list_of(Case),
            example=check.MAPPING,
            paper=check.TEXT,
            package=_PACKAGE,
            features=check.list_of(Feature),
        )
        if problems := [*_naming_problems(self), *_undeclared_symbols(self)]:
            raise InputError(*(f"Formulation {self.name!r}: {problem}" for problem in problems))
        # A copy of a built-in model, as dataclasses.replace makes, may have other equations. So it
        # must not pass for the original, whose closed form would give a wrong answer.
        if self.package:
            object.__setattr__(self, "base", _built_in_model(self.package))
            object.__setattr__(self, "package", "")

    @property
    def is_built_in(self) -> bool:
        """Whether this is a paper's model as published, and so has a closed form.

        It is false for every variant or copy of such a model.
        """
        return bool(self.package)

    def module(self, name: str) -> ModuleType:
        """Import a built-in model's `closed_form`, `procedure`, `published` or `stock` module."""
        return import_module(f"{self.package}.{name}")

    @property
    def original(self) -> Formulation:
        """The first model in this one's chain of bases, or this model if it has no base."""
        return self.base.original if self.base else self

    @property
    def measure(self) -> str:
        """What the objective is called: "profit" or "cost"."""
        return "profit" if self.sense == "maximize" else "cost"

    @property
    def policy(self) -> list[Quantity]:
        """The figures of a policy: the decisions, and then the derived figures."""
        return [*self.decisions, *self.derived]

    @property
    def added_figures(self) -> list[Quantity]:
        """The derived figures that a variant adds to its original."""
        return [figure for figure in self.derived if figure not in self.original.derived]

    @cached_property
    def lot_figures(self) -> list[Quantity]:
        """The figures that grow in step with the cycle time. All of them are positive."""
        roles = (Role.SHIPMENT_SIZE, Role.CYCLE_TIME, Role.ORDER, Role.PRODUCTION_LOT)
        return [figure for figure in self.policy if figure.role in roles]

    @cached_property
    def decided(self) -> list[str]:
        """The names of the parameters that `--decide` has made into decisions."""
        decisions = {(decision.name, decision.symbol) for decision in self.decisions}
        return [p.name for p in self.parameters if (p.name, p.symbol) in decisions]

    @cached_property
    def decided_symbols(self) -> frozenset[str]:
        """The symbols of the `decided` parameters."""
        return frozenset(self.by_alias[name].symbol for name in self.decided)

    @cached_property
    def by_alias(self) -> dict[str, Parameter]:
        """Each parameter, under its name and under its symbol."""
        return {alias: p for p in self.parameters for alias in (p.name, p.symbol)}

    @cached_property
    def policy_assumptions(self) -> list[Rule]:
        """The assumptions that read a figure of the policy, and so are tested after solving."""
        figures = {q.symbol for q in self.policy} - {p.symbol for p in self.parameters}
        return [rule for rule in self.assumptions if rule.symbols_used() & figures]

    def figure_with_role(self, role: Role) -> Quantity | None:
        """Return the figure that declares this role, or else one whose name implies it."""
        declared = (figure for figure in self.policy if figure.role is role)
        named = (f for f in self.policy if f.role is None and _ROLE_BY_NAME.get(f.name) is role)
        return next(declared, None) or next(named, None)

    def may_be_negative(self, decision: Decision) -> bool:
        """Return whether the decision's lower limit is, or for some item could be, below 0."""
        if isinstance(decision.lower, str):
            return decision.lower not in self.by_alias or self.by_alias[decision.lower].lower < 0
        return decision.lower is not None and decision.lower < 0

    def case_at(self, active: Collection[str]) -> Case | None:
        """Return the first case whose disjuncts are all among the `active` names.

        If both a variant's own case and one of its base's apply, they are joined into one, with a
        number such as "2+b", unless the variant's case names the base's disjuncts too.
        """
        matching = [case for case in self.cases if set(case.disjuncts) <= set(active)]
        inherited = self.base.case_at(active) if self.base and matching else None
        own = next((c for c in matching if not (self.base and c in self.base.cases)), None)
        if not (inherited and own) or set(inherited.disjuncts) <= set(own.disjuncts):
            return own or inherited
        number = f"{inherited.number}+{own.number}"
        words = f"{inherited.words}; {own.words}"
        return Case(number, (*inherited.disjuncts, *own.disjuncts), words)

    def values(self, by_name: Mapping[str, Any]) -> Values:
        """Return the parameters, which are given by name, under their symbols."""
        return Values({p.symbol: by_name[p.name] for p in self.parameters})

    def values_at(self, parameters: Mapping[str, Any], policy: Mapping[str, Any]) -> Values:
        """Return the parameters and a policy's figures, both given by name, under their symbols."""
        given = {p.symbol: parameters[p.name] for p in self.parameters}
        return Values(given | {figure.symbol: policy[figure.name] for figure in self.policy})

    def name_totals(self, parties: Mapping[str, T], joint: T) -> dict[str, T]:
        """Return the totals under the names that a constraint may use, such as `buyer_profit`.

        `parties` has the buyer's and the vendor's total, and `joint` is their sum.
        """
        names = {
            f"{party}_{word}": total
            for party, total in {**parties, "joint": joint}.items()
            for word in ("total", self.measure)
        }
        return names | {"objective": joint, self.measure: joint}

    def rule_message(self, rule: Rule, values: Values | None = None) -> str:
        """Fill in a rule's message with its quantities' labels, and with one item's `values`."""
        quantities = {figure.symbol: figure for figure in self.policy} | self.by_alias
        labels = {symbol: quantities[symbol].label for symbol in rule.symbols}
        if values is not None:
            labels = {symbol: f"{text} = {values[symbol]:.10g}" for symbol, text in labels.items()}
        return rule.message.format_map(labels)

    def __deepcopy__(self, memo: object) -> Formulation:
        # A declaration never changes, and caches find it by identity, also in a cloned Pyomo model.
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Worker processes look a built-in model up, and so keep what they have compiled for it.
        if self.is_built_in:
            return _built_in_model, (self.package,)
        return super().__reduce_ex__(protocol)


def _naming_problems(model: Formulation) -> Iterator[str]:
    """Yield a message if there is no decision, and one for each name or symbol declared twice."""
    if not model.decisions:
        yield "decisions is empty. Give it a Decision."
    for quantities in (model.parameters, model.policy):
        words = Counter(word for q in quantities for word in {q.name, q.symbol})
        yield from (f"{word!r} is declared twice. Rename one." for word in words if words[word] > 1)


def _undeclared_symbols(model: Formulation) -> Iterator[str]:
    """Yield a message for each symbol that the declaration uses, but that no parameter has."""
    known = [parameter.symbol for parameter in model.parameters]
    for place, symbols in _symbol_uses(model):
        for symbol in sorted(symbols):
            if symbol not in known and symbol.removesuffix("_") not in known:
                named = model.by_alias.get(symbol)
                remedy = f" Write {named.symbol}." if named else suggest(symbol, known)
                remedy = remedy or f" The symbols are {', '.join(known)}."
                yield f"{place} names {symbol!r}, which is not a parameter's symbol.{remedy}"


def _symbol_uses(model: Formulation) -> Iterator[tuple[str, set[str]]]:
    """Yield each place in the declaration that refers to parameters, with the symbols it uses."""
    for decision in model.decisions:
        for name, text in decision.formulas.items():
            yield f"{name} of {decision.name}", parse_formula(text).names()
    for decision in model.decisions:
        if callable(decision.typical):
            yield f"typical of {decision.name}", _symbols_read(decision.typical)
    for rule in (*model.requirements, *model.assumptions, *model.causes):
        figures = model.policy if rule in model.assumptions else ()
        symbols = rule.symbols_used() - {figure.symbol for figure in figures}
        yield f"the rule {shorten(rule.message)}", symbols
    for feature in model.features:
        yield f"the feature {feature.name}", set(feature.values)


def built_in(package: str, **fields: Any) -> Formulation:
    """Declare the paper's model that lives in `package`, with these fields of a `Formulation`."""
    model = Formulation(**fields)
    object.__setattr__(model, "package", package)
    return model


def _built_in_model(package: str) -> Formulation:
    return import_module(f"{package}.parameters").MODEL


def omissions_to_report(
    model: Formulation, values: Values, known: Collection[str] | None = None
) -> list[str]:
    """Return the texts of the costliest omissions that matter for an item, or any row of a table.

    `known` has the symbols that the report's reader may see. An omission whose test reads any other
    parameter is left out, since mentioning it would reveal something of that parameter.
    """
    import numpy as np

    texts = [
        str(omission)
        for omission in model.omissions
        if omission.matters and np.any(omission.matters(values))
        if known is None or _symbols_read(omission.matters) <= set(known)
    ]
    return texts[:_MAX_OMISSIONS_REPORTED]


def defect_rate_notes(model: Formulation, compared: Collection[str]) -> list[str]:
    """Return the cautions for a user who compares results across values of these symbols."""
    unless = "" if model.name == model.original.name else ", unless your additions allow for this"
    return [
        f"Defect rates cannot be compared by this objective alone{unless}. {omission}"
        for omission in model.omissions
        if set(omission.distorts) & set(compared)
    ]
