"""How a model is declared. Checks, help, templates and docs all come from this declaration."""

from __future__ import annotations

import keyword
import math
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property, partial
from importlib import import_module
from string import Formatter
from types import ModuleType
from typing import Any, Literal

from formulations.errors import InputError, shorten
from formulations.modeling import declaration_checks as check
from formulations.modeling import units
from formulations.modeling.parsing import parse_formula


def cost_sign(sense: str) -> int:
    """Return 1 for "minimize" and -1 for "maximize".

    Every search minimises a cost, and `cost = cost_sign(sense) * objective`. The same factor turns
    a cost back into the objective.
    """
    return 1 if sense == "minimize" else -1


def identifier(symbol: str) -> str:
    """The attribute under which Python code finds a symbol: `lambda` becomes `lambda_`."""
    return symbol + "_" if keyword.iskeyword(symbol) else symbol


class Values:
    """Numbers, or arrays with one entry per item, by the paper's symbol: `p.D`, `p["lambda"]`."""

    def __init__(self, by_symbol: Mapping[str, Any]) -> None:
        vars(self).update({identifier(symbol): value for symbol, value in by_symbol.items()})

    def __getitem__(self, symbol: str) -> Any:
        return getattr(self, identifier(symbol))

    def __getattr__(self, symbol: str) -> Any:
        raise AttributeError(f"the model has no symbol {symbol!r}")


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


# In a model that declares no roles, these names can mean nothing else.
_USUAL_NAMES = {
    "shipments": Role.SHIPMENTS,
    "shipment_size": Role.SHIPMENT_SIZE,
    "cycle_time": Role.CYCLE_TIME,
    "production_lot": Role.PRODUCTION_LOT,
    "defect_rate": Role.DEFECT_RATE,
    "selling_price": Role.PRICE,
    "demand": Role.DEMAND,
}


@dataclass(frozen=True)
class Quantity:
    """Something with a descriptive name and the paper's symbol for it.

    >>> fm.Quantity("cycle_time", "T", "years", "Time between shipments").label
    'cycle_time (T)'
    """

    name: str
    symbol: str
    unit: str
    meaning: str
    role: Role | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        is_role = (lambda v: v is None or isinstance(v, Role), "Give a Role, or leave it out.")
        check.check_fields(self, name=check.NAME, symbol=check.NAME, unit=check.TEXT,
                           meaning=check.TEXT, role=is_role)  # fmt: skip

    @property
    def label(self) -> str:
        return self.name if self.name == self.symbol else f"{self.name} ({self.symbol})"


@dataclass(frozen=True)
class Parameter(Quantity):
    """An input. It is 0 or more unless it has a `lower` limit, and a fraction may not exceed 1.

    One with a `default` may be left out.

    >>> trend = fm.Parameter("trend", "b", "per year", "Growth of demand", default=0, lower=-1)
    """

    positive: bool = False  # zero is not allowed
    below_one: bool = False
    known_as: Sequence[str] = field(default=(), kw_only=True)  # its everyday names, in headers
    default: float | str | None = field(default=None, kw_only=True)  # as a user would write it
    lower: float = field(default=0, kw_only=True)
    share_of: str = field(default="", kw_only=True)  # a price, by symbol, that it is often a % of

    def __post_init__(self) -> None:
        super().__post_init__()
        default = (check.LIMIT[0], "Give a number, or text such as '30 days'.")
        check.check_fields(self, positive=check.FLAG, below_one=check.FLAG, default=default,
                           known_as=check.list_of(str), share_of=check.TEXT,
                           lower=(check.is_number, "Give a number, or -math.inf."))  # fmt: skip
        if self.positive and self.lower < 0:
            raise InputError(
                f"Parameter {self.name!r} is positive and has lower={self.lower}. Drop one."
            )


@dataclass(frozen=True)
class Decision(Quantity):
    """A variable. A limit is a number, or a formula of the parameters' symbols.

    Without `lower` the decision is positive, and without `upper` it has no ceiling. Solvers search
    such an open side within a box around `typical`, and widen the box when the optimum touches it.

    >>> size = fm.Decision("shipment_size", "q", "units", "Lot", typical="D / 10", upper="D / 2")
    """

    typical: Callable[[Values], float] | float | str = 1.0
    lower: float | str | None = None
    upper: float | str | None = None
    integer: bool = False
    owner: Literal["vendor", "buyer"] = "buyer"  # who chooses it when the two do not cooperate
    without_investment: float | str | None = None  # its value when nothing is invested

    def __post_init__(self) -> None:
        super().__post_init__()
        check.check_fields(self, typical=check.SIZE, lower=check.LIMIT, upper=check.LIMIT,
                           integer=check.FLAG, owner=check.one_of("vendor", "buyer"),
                           without_investment=check.LIMIT)  # fmt: skip
        check.check_range(self)


@dataclass(frozen=True)
class Rule:
    """A condition on the parameters, and what to say about it.

    `test` must work on arrays as well as numbers, so it joins conditions with `&` and `|`.
    In `message`, `{D}` stands for the name, symbol and value of parameter D. An assumption may also
    read decisions and derived figures. It is then tested on the result, and its message has names
    without values.

    >>> fm.Rule(lambda p: p.P > p.D, "{P} cannot cover {D}. Raise it.").symbols
    ['P', 'D']
    """

    test: Callable[[Values], Any]
    message: str

    def __post_init__(self) -> None:
        check.check_fields(self, test=check.FUNCTION, message=check.TEXT)
        with suppress(ValueError, IndexError, KeyError, AttributeError):
            self.message.format_map(dict.fromkeys(self.symbols, ""))
            return
        raise InputError(
            f"A Rule: message is {shorten(self.message)}. Put only a symbol in braces, as in {{D}}."
        )

    @property
    def symbols(self) -> list[str]:
        return [name for _, name, _, _ in Formatter().parse(self.message) if name]


@dataclass(frozen=True)
class Case:
    """One of the paper's cases: its number there, its active disjuncts, and its meaning.

    >>> str(fm.Case("2", ("beyond",), "the cycle outlasts the credit"))
    'case 2: the cycle outlasts the credit'
    """

    number: str
    disjuncts: Sequence[str]  # by their names on the model
    words: str

    def __post_init__(self) -> None:
        if check.is_number(self.number):
            object.__setattr__(self, "number", str(self.number))
        check.check_fields(self, number=check.NAME, disjuncts=check.list_of(str), words=check.TEXT)

    def __str__(self) -> str:
        return f"case {self.number}: {self.words}"


@dataclass(frozen=True)
class Feature:
    """A part of a model that can be switched off, so that its parameters are not asked for."""

    name: str
    meaning: str
    # By symbol. A number switches the feature off. A function of the parameters gives a stand-in
    # for one that then has no effect.
    values: Mapping[str, float | Callable[[Values], Any]]
    # By name, each derived figure that rests on a stand-in, with that parameter. It is given as 0.
    figures: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Omission:
    """Something that a paper's objective leaves out. Its texts have names in backticks.

    A model lists its omissions with the costliest first. Reports carry only those that have a
    test in `matters`, and only for the items where it holds.
    """

    missing: str  # what is left out, and when that matters
    remedy: str = ""  # the value to enter to make up for it
    size: str = ""  # its figures in the paper's example, for the manual
    matters: Callable[[Values], Any] | None = None  # works on arrays too
    distorts: Sequence[str] = ()  # the symbols of defect rates that cannot be compared without it

    def __str__(self) -> str:
        return f"{self.missing} {self.remedy}".strip().replace("`", "")


@dataclass(frozen=True, eq=False)
class Formulation:
    """Everything the package knows about a model.

    `equations(block)` receives a Pyomo block that already holds the parameters and decisions under
    their symbols. It adds the derived figures, the cost terms, the cases, and the totals `buyer`
    and (if there is a vendor) `vendor`.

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
    derived: Sequence[Quantity] = ()  # figures reported with the policy; Expressions by symbol
    requirements: Sequence[Rule] = ()  # an error where the test fails
    assumptions: Sequence[Rule] = ()  # a warning where the test fails
    causes: Sequence[Rule] = ()  # where the test holds, a reason why no best policy may exist
    cases: Sequence[Case] = ()
    example: Mapping[str, Any] = field(default_factory=dict)  # built-in ones are in data/
    paper: str = ""
    # Where the closed form and the paper's procedure are. Only `built_in` can set it, so a model
    # that has it is one of the five, with its printed equations.
    package: str = ""
    features: Sequence[Feature] = ()
    omissions: Sequence[Omission] = field(default=(), kw_only=True)  # of the paper's objective
    base: Formulation | None = field(default=None, kw_only=True, repr=False)  # it was made from

    def __post_init__(self) -> None:
        rules = check.list_of(Rule)
        is_ours = (lambda v: not v or f"{v}.parameters" in sys.modules, "Leave it out.")
        check.check_fields(
            self, name=check.NAME, title=check.TEXT, sense=check.one_of("maximize", "minimize"),
            parameters=check.list_of(Parameter), decisions=check.list_of(Decision),
            equations=check.FUNCTION, derived=check.list_of(Quantity), requirements=rules,
            assumptions=rules, causes=rules, cases=check.list_of(Case), example=check.MAPPING,
            paper=check.TEXT, package=is_ours, features=check.list_of(Feature),
        )  # fmt: skip
        check.check_references(self)
        if self.package:  # a copy of a built-in model, as dataclasses.replace makes
            object.__setattr__(self, "base", _declared_in(self.package))
            object.__setattr__(self, "package", "")

    @property
    def original(self) -> Formulation:
        """The model that a chain of variants starts from. That of any other model is itself."""
        return self.base.original if self.base else self

    @property
    def added_figures(self) -> list[Quantity]:
        """The derived figures that a variant adds to its original."""
        return [figure for figure in self.derived if figure not in self.original.derived]

    def case_at(self, active: Collection[str]) -> Case | None:
        """The first case whose disjuncts are all active. A variant joins its own to its base's."""
        holding = [case for case in self.cases if set(case.disjuncts) <= set(active)]
        inherited = self.base.case_at(active) if self.base and holding else None
        own = next((c for c in holding if not (self.base and c in self.base.cases)), None)
        if not (inherited and own) or set(inherited.disjuncts) <= set(own.disjuncts):
            return own or inherited
        number, words = f"{inherited.number}+{own.number}", f"{inherited.words}; {own.words}"
        return Case(number, (*inherited.disjuncts, *own.disjuncts), words)

    @property
    def measure(self) -> str:
        return "profit" if self.sense == "maximize" else "cost"

    @property
    def policy(self) -> list[Quantity]:
        return [*self.decisions, *self.derived]

    @cached_property
    def decided(self) -> list[str]:
        """The names of the parameters that have become decisions."""
        chosen = {(decision.name, decision.symbol) for decision in self.decisions}
        return [p.name for p in self.parameters if (p.name, p.symbol) in chosen]

    @cached_property
    def lot_figures(self) -> list[Quantity]:
        """The figures that grow in step with the cycle time, which are all positive."""
        roles = (Role.SHIPMENT_SIZE, Role.CYCLE_TIME, Role.ORDER, Role.PRODUCTION_LOT)
        return [figure for figure in self.policy if figure.role in roles]

    def may_be_negative(self, decision: Decision) -> bool:
        if isinstance(decision.lower, str):
            return decision.lower not in self.by_alias or self.by_alias[decision.lower].lower < 0
        return decision.lower is not None and decision.lower < 0

    def playing(self, role: Role) -> Quantity | None:
        """The figure of the policy that has this role."""
        declared = (figure for figure in self.policy if figure.role is role)
        named = (f for f in self.policy if f.role is None and _USUAL_NAMES.get(f.name) is role)
        return next(declared, None) or next(named, None)

    @cached_property
    def by_alias(self) -> dict[str, Parameter]:
        """Each parameter under its name and under its symbol."""
        return {alias: p for p in self.parameters for alias in (p.name, p.symbol)}

    def values(self, by_name: Mapping[str, Any]) -> Values:
        return Values({p.symbol: by_name[p.name] for p in self.parameters})

    @cached_property
    def policy_assumptions(self) -> list[Rule]:
        """The assumptions that read a decision or a derived figure, and so wait for a result."""
        figures = {q.symbol for q in self.policy} - {p.symbol for p in self.parameters}
        return [rule for rule in self.assumptions if check.symbols_in(rule) & figures]

    def values_at(self, parameters: Mapping[str, Any], policy: Mapping[str, Any]) -> Values:
        """The parameters and the figures of a policy, both given by name, under their symbols."""
        given = {p.symbol: parameters[p.name] for p in self.parameters}
        return Values(given | {figure.symbol: policy[figure.name] for figure in self.policy})

    def say(self, rule: Rule, values: Values | None = None) -> str:
        """The rule's message, with one item's values if they are given."""
        named = {figure.symbol: figure for figure in self.policy} | self.by_alias
        labels = {symbol: named[symbol].label for symbol in rule.symbols}
        if values is not None:
            labels = {symbol: f"{text} = {values[symbol]:.10g}" for symbol, text in labels.items()}
        return rule.message.format_map(labels)

    def module(self, name: str) -> ModuleType | None:
        """A built-in model's `closed_form`, `procedure` or `stock` module."""
        return import_module(f"{self.package}.{name}") if self.package else None

    def __deepcopy__(self, memo: object) -> Formulation:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Worker processes look a built-in model up, and so keep what they have compiled for it.
        if self.package:
            return _declared_in, (self.package,)
        return super().__reduce_ex__(protocol)


def _declared_in(package: str) -> Formulation:
    return import_module(f"{package}.parameters").MODEL


def built_in(package: str, **fields: Any) -> Formulation:
    """Declare a paper's model. Its equations need Pyomo, so they are imported on first use."""
    model = Formulation(equations=partial(_printed_equations, package), **fields)
    object.__setattr__(model, "package", package)
    return model


def _printed_equations(package: str, block: object) -> None:
    import_module(f"{package}.formulation").equations(block)


def limit_value(limit: float | str, values: Values, functions: object = None) -> Any:
    """What a decision's limit stands for. `functions` has log, exp and sqrt; NumPy's by default."""
    if not isinstance(limit, str):
        return limit
    formula = parse_formula(limit)
    names = {symbol: values[symbol] for symbol in formula.names()}
    return formula.value(formula.tree, names, functions or import_module("numpy"))


def balance(falling: float, rising: float) -> float:
    """The x at which `falling / x` equals `rising * x`, or 1 if there is none: a typical size."""
    ratio = falling / rising if falling > 0 and rising > 0 else 1.0
    return math.sqrt(ratio) if 0 < ratio < math.inf else 1.0


def shipments(typical: Callable[[Values], float]) -> Decision:
    """The decision n, which reads the same in every model that has it."""
    return Decision(
        "shipments",
        "n",
        units.NUMBER,
        "Shipments per production run",
        typical=typical,
        lower=1,
        integer=True,
        owner="vendor",
        role=Role.SHIPMENTS,
    )
