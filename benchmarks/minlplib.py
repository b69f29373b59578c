"""Solve small MINLPLib instances as models of one's own, and check them against the known optima.

    python benchmarks/minlplib.py FOLDER SOLU [--time-limit SECONDS] [--only NAME ...]

FOLDER is instances/minlp2 of github.com/lanl-ansi/MINLPLib.jl, and SOLU is the library's
minlplib.solu. An instance is taken if its file has at most 20 kB, it has at most 9 variables
besides objvar, and SOLU gives its optimum or best value. The exit code is 1 if an answer is wrong.
"""

import argparse
import ast
import math
import operator
import re
import sys
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from statistics import median

import pyomo.environ as pyo

import formulations as fm
from formulations.modeling.types import Block, Component

MAX_BYTES = 20_000
MAX_VARIABLES = 9
MISTRANSLATED = (
    "gear4",
    "prob03",
    "prob10",
    "st_ph10",
)  # these files state another problem than MINLPLib's
RELATIVE_TOLERANCE = 1e-4
ABSOLUTE_TOLERANCE = 1e-5

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.LtE: operator.le,
    ast.GtE: operator.ge,
}
FUNCTIONS = {name: getattr(pyo, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos")}
FUNCTIONS["abs"] = abs

INDEXED = re.compile(r"\b([a-z])\[(\d+)\]")
INDEX_SET = re.compile(r"(\w+) = Any\[(.*)\]")
DECLARATION = re.compile(
    r"@variable\(m, (?:(?P<lower>[-+.e\d]+) <= )?(?P<name>\w+)(?:\[(?P<indices>\w+)\])?"
    r"(?: <= (?P<upper>[^\s,]+)| >= (?P<least>[^\s,]+))?(?:, +(?P<kind>Int|Bin))?\)"
)
BOUND = re.compile(r"set_(lower|upper)_bound\((\w+), (.*)\)")
CONSTRAINT = re.compile(r"@(?:NL)?constraint\(m, (\w+),(.*)\)")
OBJECTIVE = re.compile(r"@objective\(m, (Min|Max), objvar\)")


class Verdict(StrEnum):
    PROVEN = "proven"
    RIGHT = "right but unproven"
    WORSE = "unproven and worse"  # or without any answer
    WRONG = "WRONG"


@dataclass
class Variable:
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False


@dataclass
class Row:
    """A constraint, as `body relation 0`."""

    body: ast.expr
    relation: type[ast.cmpop]


@dataclass
class Instance:
    """A problem that minimises or maximises its variable `objvar`."""

    sense: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)


def parse(text: str) -> Instance:
    """Read an instance in JuMP's syntax, naming x[1] as x1. An unknown line is a ValueError."""
    instance = Instance()
    index_sets: dict[str, list[str]] = {}
    for line in map(str.strip, INDEXED.sub(r"\1\2", text).splitlines()):
        if found := INDEX_SET.fullmatch(line):
            index_sets[found[1]] = re.findall(r"\d+", found[2])
        elif found := DECLARATION.fullmatch(line):
            for index in index_sets[found["indices"]] if found["indices"] else [""]:
                instance.variables[found["name"] + index] = declared_variable(found)
        elif found := BOUND.fullmatch(line):
            side, name, limit = found.groups()
            setattr(instance.variables[name], side, float(limit))
        elif found := CONSTRAINT.fullmatch(line):
            instance.rows[found[1]] = parse_row(found[2])
        elif found := OBJECTIVE.fullmatch(line):
            instance.sense = "minimize" if found[1] == "Min" else "maximize"
        elif line not in ("", "using JuMP", "m = Model()") and not line.startswith("#"):
            raise ValueError(f"cannot read {line[:60]}")
    for row in instance.rows.values():
        if unknown := names_in(row.body) - {*instance.variables, *FUNCTIONS}:
            raise ValueError(f"unknown name {', '.join(sorted(unknown))}")
    return instance


def declared_variable(found: re.Match[str]) -> Variable:
    """Return the variable that a match of DECLARATION states."""
    # The files come from GAMS, where an integer starts at 0 unless it is given another bound.
    lower = found["lower"] or found["least"] or (0 if found["kind"] else -math.inf)
    upper = found["upper"] or (1 if found["kind"] == "Bin" else math.inf)
    return Variable(float(lower), float(upper), integer=bool(found["kind"]))


def parse_row(text: str) -> Row:
    """Read a constraint. Its syntax is Python's, apart from the sign for a power."""
    match ast.parse(text.strip().replace("^", "**"), mode="eval").body:
        case ast.Compare(left, [relation], [right]):
            return Row(ast.BinOp(left, ast.Sub(), right), type(relation))
    raise ValueError(f"cannot read {text[:60]}")


def names_in(node: ast.expr) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def expression(node: ast.expr, symbols: Mapping[str, Component | float]) -> Component | float:
    """Build the Pyomo expression that a syntax tree stands for."""
    match node:
        case ast.Constant(int() | float() as number):
            return number
        case ast.Name(name):
            return symbols[name]
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](expression(operand, symbols))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](expression(left, symbols), expression(right, symbols))
        case ast.Call(ast.Name(name), [argument]):
            return FUNCTIONS[name](expression(argument, symbols))
    raise ValueError(f"cannot read {ast.unparse(node)}")


def objvar_coefficient(node: ast.expr) -> float:
    """Return the constant by which a formula multiplies objvar, or nan if there is none."""
    match node:
        case ast.Name("objvar"):
            return 1
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](objvar_coefficient(operand))
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            return OPERATORS[type(sign)](objvar_coefficient(left), objvar_coefficient(right))
        case ast.BinOp(factor, ast.Mult(), right) if not names_in(factor):
            return expression(factor, {}) * objvar_coefficient(right)
    return math.nan if "objvar" in names_in(node) else 0


def defining_row(instance: Instance) -> str | None:
    """Return the name of the first equation that is linear in objvar, if there is one."""
    for name, row in instance.rows.items():
        if row.relation is ast.Eq and abs(objvar_coefficient(row.body)) > 0:
            return name
    return None


def formulation(name: str, instance: Instance) -> fm.Formulation:
    """Declare an instance as a user would, with its own bounds and no typical sizes."""
    variables, rows = dict(instance.variables), dict(instance.rows)
    definition = rows.pop(defining_row(instance), None)
    if definition:
        del variables["objvar"]

    def equations(b: Block) -> None:
        symbols = {symbol: b.component(symbol) for symbol in variables}
        if definition:
            rest = expression(definition.body, symbols | {"objvar": 0})
            symbols["objvar"] = -rest / objvar_coefficient(definition.body)
            limits = instance.variables["objvar"]
            if limits.lower > -math.inf:
                b.objvar_lower = pyo.Constraint(expr=symbols["objvar"] >= limits.lower)
            if limits.upper < math.inf:
                b.objvar_upper = pyo.Constraint(expr=symbols["objvar"] <= limits.upper)
        b.buyer = pyo.Expression(expr=symbols["objvar"])
        for label, row in rows.items():
            holds = OPERATORS[row.relation](expression(row.body, symbols), 0)
            b.add_component(label, pyo.Constraint(expr=holds))

    decisions = [
        fm.Decision(symbol, symbol, "number", symbol, **vars(variable))
        for symbol, variable in variables.items()
    ]
    return fm.Formulation(
        name=name,
        title=f"MINLPLib's {name}",
        sense=instance.sense,
        parameters=[],
        decisions=decisions,
        equations=equations,
    )


def best_values(solu: Path) -> dict[str, float]:
    """Read each instance's optimum, or else the best value that is known."""
    found = re.findall(r"^=(?:opt|best)=\s+(\S+)\s+(\S+)", solu.read_text(), re.MULTILINE)
    return {name: float(value) for name, value in found}


def select(folder: Path, names: set[str], max_variables: int) -> dict[str, Instance]:
    """Read those of the named instances that are small enough, and say why any is left out."""
    instances = {}
    for path in sorted(folder.glob("*.jl")):
        if path.stem not in names or path.stat().st_size > MAX_BYTES:
            continue
        text = path.read_text()
        if len(set(INDEXED.findall(text))) > max_variables:
            continue
        if path.stem in MISTRANSLATED:
            print(f"Left out {path.stem}: mistranslated in MINLPLib.jl")
            continue
        try:
            instances[path.stem] = parse(text)
        except (ValueError, SyntaxError) as error:
            print(f"Left out {path.stem}: {error}")
    return instances


def judge(solution: fm.Solution, best: float) -> Verdict:
    """Hold a solution's claims against the best value that is known."""
    tolerance = max(RELATIVE_TOLERANCE * abs(best), ABSOLUTE_TOLERANCE)
    sign = 1 if solution.sense == "minimize" else -1
    right = solution.objective is not None and abs(solution.objective - best) <= tolerance
    false_bound = solution.bound is not None and sign * (solution.bound - best) > tolerance
    false_optimum = solution.status == "optimal" and not right
    if false_bound or false_optimum or solution.status in ("infeasible", "unbounded"):
        return Verdict.WRONG
    if solution.proof == "global":
        return Verdict.PROVEN
    return Verdict.RIGHT if right else Verdict.WORSE


def solve(name: str, instance: Instance, time_limit: float | None) -> fm.Solution:
    """Solve an instance. One that is refused gets the status "error", and so still counts."""
    try:
        return fm.solve(formulation(name, instance), {}, time_limit=time_limit)
    except fm.InputError as error:
        return fm.Solution(name, {}, "ipopt", "error", str(error), instance.sense)


def print_line(*cells: str | float | None) -> None:
    texts = (f"{cell:.8g}" if isinstance(cell, float) else str(cell or "-") for cell in cells)
    print("{:26} {:10} {:6} {:>14} {:>14} {:>14} {:>7}  {}".format(*texts), flush=True)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("solu", type=Path, metavar="SOLU")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="for each instance")
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--max-variables", type=int, default=MAX_VARIABLES, metavar="COUNT")
    options = parser.parse_args(arguments)

    best = best_values(options.solu)
    names = best.keys() & (options.only or best)
    instances = select(options.folder, names, options.max_variables)
    if missing := [name for name in options.only if name not in instances]:
        parser.error(f"not among the selected instances: {', '.join(missing)}")
    if not instances:
        parser.error(f"{options.folder} has no instance to select")

    print_line("instance", "status", "proof", "objective", "bound", "best", "seconds", "verdict")
    verdicts: Counter[Verdict] = Counter()
    times = []
    for name, instance in instances.items():
        started = time.perf_counter()
        solution = solve(name, instance, options.time_limit)
        seconds = time.perf_counter() - started
        verdict = judge(solution, best[name])
        figures = (solution.objective, solution.bound, best[name], f"{seconds:.2f}")
        print_line(name, solution.status, solution.proof, *figures, verdict)
        if solution.status == "error":
            print(f"    {solution.message}")
        verdicts[verdict] += 1
        times.append(seconds)

    counts = ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in Verdict)
    print(f"\n{len(times)} instances: {counts}.")
    share = verdicts[Verdict.PROVEN] / len(times)
    print(f"{share:.1%} are proven. The median time is {median(times):.2f} s.")
    return 1 if verdicts[Verdict.WRONG] else 0


if __name__ == "__main__":
    sys.exit(main())
