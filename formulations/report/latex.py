"""Writing a built model's equations in LaTeX. Pyomo's own printer fails on a product of Params.

An expression is first read into a sum of `_Monomial`s, each a number times some factors over other
factors. That form lets `A * D / q / 2` print as one fraction, with its sign in front.
"""

import re
from dataclasses import dataclass
from fractions import Fraction

import pyomo.environ as pyo
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    RelationalExpression,
)

from formulations.modeling.record import is_strict
from formulations.modeling.trees import fold, is_named
from formulations.modeling.types import Block, Component, Constraint, Expression

# A letter, Latin or Greek, and then an optional subscript as in `h_b1` or `I2`.
_SYMBOL = re.compile(
    r"(?:(?P<latin>[A-Za-z])"
    r"|(?P<greek>alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho"
    r"|sigma|tau|phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega))"
    r"(?:_(?P<subscript>[A-Za-z\d]+)|(?P<digits>\d+))?"
)
_FUNCTIONS = {  # `#` stands for the argument.
    "exp": r"\exp\left(#\right)",
    "log": r"\ln\left(#\right)",
    "sqrt": r"\sqrt{#}",
    "abs": r"\left|#\right|",
    "normal_cdf": r"\Phi\left(#\right)",
}
_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | dict.fromkeys("\\^~`<>", " ")
_LINE_WIDTH = 60  # printed characters, roughly


@dataclass(frozen=True)
class _Monomial:
    """A coefficient times the factors in `numerator`, over those in `denominator`, all in LaTeX.

    A coefficient such as 1/2 is a Fraction, so that its 2 can go below the fraction bar.
    """

    numerator: tuple[str, ...] = ()
    denominator: tuple[str, ...] = ()
    coefficient: Fraction | float = Fraction(1)

    def times(self, other: "_Monomial") -> "_Monomial":
        return _Monomial(
            self.numerator + other.numerator,
            self.denominator + other.denominator,
            self.coefficient * other.coefficient,
        )

    def unsigned_latex(self) -> str:
        """Write the monomial without its sign.

        A case's indicator stands before the fraction. A factor that holds a fraction itself stands
        after it, so that fractions are not nested.
        """
        size = self.coefficient if self.coefficient > 0 else -self.coefficient
        bottom = size.denominator if isinstance(size, Fraction) else 1
        top = float(size * bottom)
        above = [*_unless_one(top), *self.numerator]
        below = [*_unless_one(bottom), *self.denominator]
        if not below:
            return _product(above)
        before = [factor for factor in above if factor.startswith("[")]
        after = [factor for factor in above if r"\frac" in factor and factor not in before]
        above = [factor for factor in above if factor not in before + after]
        fraction = rf"\frac{{{_fraction_part(above)}}}{{{_fraction_part(below)}}}"
        return _product([*before, fraction, *after])


_Sum = list[_Monomial]


def text(words: str) -> str:
    """Write words as upright text, with LaTeX's special characters made harmless."""
    return rf"\text{{{' '.join(words.translate(str.maketrans(_ESCAPES)).split())}}}"


def symbol(name: str) -> str:
    """Write `h_b1` as a letter with a subscript, `theta` in Greek, and `buyer_holding` in words."""
    if not (match := _SYMBOL.fullmatch(name)):
        return text(name.replace("_", " "))
    letter = match["latin"] or "{\\" + match["greek"] + "}"
    subscript = match["subscript"] or match["digits"]
    return rf"{letter}_{{\mathrm{{{subscript}}}}}" if subscript else letter


def equation(term: Expression) -> str:
    """Write a named term as `name = formula`, broken over lines between the terms of a long sum."""
    lines = [""]
    for part in _signed_terms(_read(term.expr)):
        if lines[-1] and _printed_width(lines[-1] + part) > _LINE_WIDTH:
            lines.append("")
        lines[-1] += part
    if len(lines) == 1:
        return f"{symbol(term.local_name)} = {lines[0]}"
    body = " \\\\\n  & ".join(line.strip() for line in lines)
    return f"\\begin{{aligned}}\n{symbol(term.local_name)} = {{}} & {body}\n\\end{{aligned}}"


def condition(constraint: Constraint) -> str:
    """Write a constraint. One that marks an open boundary gets a strict inequality."""
    relation = constraint.expr
    if is_strict(constraint):
        sign = " < "
    else:
        sign = r" \le " if isinstance(relation, InequalityExpression | RangedExpression) else " = "
    return sign.join(_write(_read(side)) for side in relation.args)


def case(disjunct: Block) -> str:
    """Write a disjunct as its indicator, followed by the conditions under which that is 1."""
    conditions = list(map(condition, disjunct.component_data_objects(pyo.Constraint)))
    start, in_one_line = rf"{_indicator(disjunct)} = 1: \quad ", r", \quad ".join(conditions)
    if _printed_width(in_one_line) <= 2 * _LINE_WIDTH:
        return start + (in_one_line or text("always"))
    return "\\begin{aligned}\n" + start + "& " + " \\\\\n  & ".join(conditions) + "\n\\end{aligned}"


def _indicator(disjunct: Component) -> str:
    return f"[{text(disjunct.local_name.replace('_', ' '))}]"


def _read(expression: Expression) -> _Sum:
    """Read a Pyomo expression into a sum of monomials. Named terms stay as their names."""
    return fold(expression, _read_node, {}, is_named)


def _read_node(node: Expression, operands: list[_Sum]) -> _Sum:
    """Read one node of an expression, given what its operands were read into."""
    if not operands:
        return [_read_leaf(node)]
    name = "" if isinstance(node, RelationalExpression) else node.getname()
    if name == "sum":
        return [monomial for operand in operands for monomial in operand]
    if name == "neg":
        return [_as_monomial(operands[0]).times(_Monomial(coefficient=Fraction(-1)))]
    if name in ("prod", "mon"):
        return [_as_monomial(operands[0]).times(_as_monomial(operands[1]))]
    if name == "div":
        return [_as_monomial(operands[0]).times(_reciprocal(operands[1]))]
    return [_Monomial((_write_operation(node, [_write(operand) for operand in operands]),))]


def _read_leaf(node: Expression) -> _Monomial:
    """Read a number, a named component, or the binary variable of a disjunct."""
    if hasattr(node, "get_associated_boolean"):
        return _Monomial((_indicator(node.parent_block()),))
    if hasattr(node, "local_name"):
        return _Monomial((symbol(node.local_name),))
    value = float(pyo.value(node))
    simple = Fraction(value).limit_denominator(4)
    return _Monomial(coefficient=simple if simple == value else value)


def _write_operation(node: Expression, operands: list[str]) -> str:
    """Write a power, a comparison or a function call, whose operands are already LaTeX."""
    if isinstance(node, RelationalExpression):
        if getattr(node, "strict", 0) is True:
            return " < ".join(operands)
        return (" = " if isinstance(node, EqualityExpression) else r" \le ").join(operands)
    name = node.getname()
    if name == "Expr_if" and operands[1:] == ["1", "0"]:
        return f"[{operands[0]}]"
    if name == "pow":
        base, exponent = operands
        if hasattr(node.arg(0), "args") and not is_named(node.arg(0)):
            base = _bracketed(base)
        return f"{{{base}}}^{{{exponent}}}"
    form = _FUNCTIONS.get(name, text(name) + r"\left(#\right)")
    return form.replace("#", ", ".join(operands))


def _as_monomial(terms: _Sum) -> _Monomial:
    """Return a sum as one factor of a product, in brackets if it has several terms."""
    return terms[0] if len(terms) == 1 else _Monomial((_bracketed(_write(terms)),))


def _reciprocal(terms: _Sum) -> _Monomial:
    """Return 1 over a sum. A decimal such as 0.3 stays below the bar, and is not inverted."""
    divisor = _as_monomial(terms)
    if isinstance(divisor.coefficient, float) or not divisor.coefficient:
        divisor = _Monomial((_write(terms),))
    return _Monomial(divisor.denominator, divisor.numerator, 1 / divisor.coefficient)


def _write(terms: _Sum) -> str:
    return "".join(_signed_terms(terms))


def _signed_terms(terms: _Sum) -> list[str]:
    """Write each term of a sum with the sign that joins it to the one before."""
    first, *others = terms
    return [
        ("-" if first.coefficient < 0 else "") + first.unsigned_latex(),
        *(f" {'-' if term.coefficient < 0 else '+'} {term.unsigned_latex()}" for term in others),
    ]


def _bracketed(inside: str) -> str:
    return rf"\left({inside}\right)"


def _fraction_part(factors: list[str]) -> str:
    """Write what stands above or below a fraction bar, where a lone sum needs no brackets."""
    if len(factors) == 1 and factors[0].startswith(r"\left("):
        return factors[0].removeprefix(r"\left(").removesuffix(r"\right)")
    return _product(factors)


def _product(factors: list[str]) -> str:
    """Write factors side by side, with dots between them if any is a name in words."""
    has_words = any(factor.startswith(r"\text") for factor in factors)
    return (r" \cdot " if has_words else r"\,").join(factors) or "1"


def _unless_one(number: float) -> list[str]:
    """Return a number as a list of one factor, such as `2 \\cdot 10^{-9}`, or of none for 1."""
    if number == 1:
        return []
    mantissa, _, exponent = f"{number:.12g}".partition("e")
    if not exponent:
        return [mantissa]
    power = f"10^{{{int(exponent)}}}"
    return [power if mantissa == "1" else rf"{mantissa} \cdot {power}"]


def _printed_width(latex: str) -> int:
    """Estimate how many characters wide a formula prints, by dropping its markup."""
    return len(re.sub(r"\\(?:text|mathrm|left|right|frac|,)|[{}_^]", "", latex))
