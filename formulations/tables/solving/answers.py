"""The results for a table's rows, as arrays, and the columns that they become."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from formulations.modeling.declaration import Formulation
from formulations.modeling.parsing import Parsed
from formulations.modeling.types import Array, Index
from formulations.solvers.status import Proof, Status
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.arrow_text import STRING, TEXT
from formulations.tables.rows import Rows

Where = int | slice | list[int] | Index
Number = Array | float

_NO_SAVING = 1e-12  # objectives that differ by this fraction differ by rounding alone


class Labels:
    """A column of text that most rows share with others: each text once, and a code a row."""

    def __init__(self, count: int, *texts: str) -> None:
        self.texts = list(texts)  # rows start with the first
        self.codes = np.zeros(count, np.intp)

    def put(self, rows: Where, text: str) -> None:
        self.codes[rows] = len(self.texts)
        self.texts.append(text)

    def add(self, rows: np.ndarray, text: str) -> None:
        """Append a sentence to what the rows have."""
        which, earlier = pd.factorize(self.codes[rows])
        self.codes[rows] = len(self.texts) + which
        self.texts += [f"{self.texts[code]} {text}".strip() for code in earlier.tolist()]

    def text(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def column(self) -> object:
        return pd.array(pa.array(self.texts, TEXT).take(self.codes), STRING)


class Answers:
    """Every row starts as an error without a policy, until a solver says otherwise.

    `uses` are the formulas for what a row takes of each shared limit.
    """

    def __init__(self, model: Formulation, count: int, uses: Sequence[Parsed] = ()) -> None:
        self.model, self.uses = model, uses
        names = ["objective", *(figure.name for figure in model.policy), *SHARES.values(), "bound"]
        self.numbers = {name: np.full(count, np.nan) for name in names}
        self.status = Labels(count, *Status)
        self.set_status(slice(None), Status.ERROR)
        self.case = Labels(count, "", *map(str, model.cases))
        self.proof = Labels(count, "")
        self.message = Labels(count, "")
        self.today_objective = np.full(count, np.nan)
        self.today_feasible = np.zeros(count, dtype=bool)
        self.today_use = np.full((count, len(uses)), np.nan)
        self.today_limits_unknown = False  # some row's use today is missing from a shared limit

    def set_status(self, rows: Where, status: str) -> None:
        self.status.codes[rows] = self.status.texts.index(status)

    def any_solved(self) -> bool:
        return not np.isnan(self.numbers["objective"]).all()

    def count_statuses(self) -> dict[str, int]:
        counts = np.bincount(self.status.codes).tolist()
        return {status: n for status, n in zip(self.status.texts, counts, strict=False) if n}

    def set_figures(
        self,
        rows: Where,
        objective: Number,
        policy: Mapping[str, Number],
        parties: Mapping[str, Number],
    ) -> None:
        self.numbers["objective"][rows] = objective
        for figure in self.model.policy:
            self.numbers[figure.name][rows] = policy[figure.name]
        for party, share in parties.items():
            self.numbers[SHARES[party]][rows] = share

    def explain(self, rows: Rows) -> None:
        """Add the errors and warnings of the checks to the messages."""
        for text, positions in rows.warnings.items():
            self.message.add(positions, text)
        for row in rows.errors:
            self.message.put(row, rows.error_text(row))

    def columns(self, with_proof: bool, with_today: bool) -> dict[str, object]:
        numbers = self.numbers
        columns: dict[str, object] = {
            "status": self.status.column(),
            "objective": numbers["objective"],
        }
        columns |= {figure.name: numbers[figure.name] for figure in self.model.policy}
        for decision in self.model.decisions:
            if decision.integer:
                missing = np.isnan(values := numbers[decision.name])
                whole = np.where(missing, 0, values).round().astype(np.int64)
                columns[decision.name] = pd.arrays.IntegerArray(whole, missing)
        columns["case"] = self.case.column()
        has_vendor = any(decision.owner == "vendor" for decision in self.model.decisions)
        for party, name in SHARES.items():
            if party == "buyer" or has_vendor or not np.isnan(numbers[name]).all():
                columns[name] = numbers[name]
        if with_proof or Proof.GLOBAL in self.proof.texts:
            by_formula = (self.proof.codes == 0) & (self.status.column() == Status.OPTIMAL)
            self.proof.put(by_formula, Proof.LOCAL)
            columns |= {"proof": self.proof.column(), "bound": numbers["bound"]}
        if with_today:
            columns |= self._today_columns()
        return columns | {"message": self.message.column()}

    def _today_columns(self) -> dict[str, object]:
        today, best = self.today_objective, self.numbers["objective"]
        saving = best - today if self.model.sense == "maximize" else today - best
        saving[np.abs(saving) <= _NO_SAVING * np.abs(best)] = 0
        unknown = np.isnan(today) | (self.today_feasible & self.today_limits_unknown)
        feasible = pd.arrays.BooleanArray(self.today_feasible, unknown)
        return {"today_objective": today, "saving": saving, "today_feasible": feasible}


def warn_more(rows: Rows, text: str, positions: Index) -> None:
    """Give a warning to these rows too."""
    if len(positions):
        rows.warn(text, np.concatenate([rows.warnings.get(text, positions[:0]), positions]))
