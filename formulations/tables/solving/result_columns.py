"""The results of a table's rows, kept as arrays until they become the columns of the output."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from formulations.modeling.declaration import Formulation
from formulations.modeling.parsing import ParsedText
from formulations.modeling.types import Array, Index, Mask
from formulations.solvers.results.today import saving
from formulations.solvers.status import Proof, Status
from formulations.tables.columns.matching import SHARES
from formulations.tables.formats.arrow_text import STRING, TEXT
from formulations.tables.rows import Rows, RowSelection

_BLOCK = 10_000  # rows
_NO_SAVING = 1e-12  # objectives that differ by this fraction differ by rounding alone


class CodedTexts:
    """A column of text, stored as a list of texts and, for each row, a position in that list.

    Most rows have the same text as many others, so this is far smaller than a string for each.
    Every row starts with the first of `texts`.
    """

    def __init__(self, row_count: int, *texts: str) -> None:
        self.texts = list(texts)
        self.codes = np.zeros(row_count, np.intp)

    def set(self, rows: RowSelection | slice, text: str) -> None:
        """Replace the text of these rows."""
        self.codes[rows] = len(self.texts)
        self.texts.append(text)

    def append(self, rows: Index, sentence: str) -> None:
        """Add a sentence to the end of whatever text each of these rows has."""
        which, earlier = pd.factorize(self.codes[rows])
        self.codes[rows] = len(self.texts) + which
        self.texts += [f"{self.texts[code]} {sentence}".strip() for code in earlier.tolist()]

    def append_numbers(self, rows: Index, name: str, values: Array) -> None:
        """Add the sentence "name = value." to the text of each of these rows."""
        pairs = zip(self.codes[rows].tolist(), values.tolist(), strict=True)
        which, texts = pd.factorize(
            np.array(
                [f"{self.texts[code]} {name} = {x:.10g}.".strip() for code, x in pairs], object
            )
        )
        self.codes[rows] = len(self.texts) + which
        self.texts += texts.tolist()

    def column(self) -> object:
        """Return each row's text, as a pandas array."""
        texts, pool = pa.array(self.texts, TEXT), pa.system_memory_pool()
        # Exact copies of small blocks, in the system's pool, reuse the memory that NumPy has freed.
        blocks = np.array_split(self.codes, 1 + len(self.codes) // _BLOCK)
        copies = (pa.concat_arrays([texts.take(block)], pool) for block in blocks)
        return pd.array(pa.chunked_array(copies), STRING)


class ResultColumns:
    """The results so far. Every row starts as an error without a policy, until it is solved.

    `usages` holds, for each shared limit, the formula for one row's usage.
    """

    def __init__(
        self, model: Formulation, row_count: int, usages: Sequence[ParsedText] = ()
    ) -> None:
        self.model = model
        self.usages = usages
        names = ["objective", *(figure.name for figure in model.policy), *SHARES.values(), "bound"]
        self.numbers = {name: np.full(row_count, np.nan) for name in names}
        self.status = CodedTexts(row_count, *Status)
        self.set_status(slice(None), Status.ERROR)
        self.case = CodedTexts(row_count, "", *map(str, model.cases))  # code k + 1 is case k
        self.proof = CodedTexts(row_count, "")
        self.message = CodedTexts(row_count, "")
        self.today_objective = np.full(row_count, np.nan)
        self.today_feasible = np.zeros(row_count, dtype=bool)
        self.today_usage = np.full((row_count, len(usages)), np.nan)
        # Whether a usage today is missing from the shared limits that each row counts for.
        self.today_limits_unknown = np.zeros(row_count, dtype=bool)

    def set_status(self, rows: RowSelection | slice, status: str) -> None:
        self.status.codes[rows] = self.status.texts.index(status)

    def has_status(self, status: str, rows: Index | slice = slice(None)) -> Mask:
        return self.status.codes[rows] == self.status.texts.index(status)

    def count_statuses(self) -> dict[str, int]:
        """Return the number of rows with each status that occurs."""
        counts = np.bincount(self.status.codes).tolist()
        return {status: n for status, n in zip(self.status.texts, counts, strict=False) if n}

    def set_figures(
        self,
        rows: RowSelection | slice,
        objective: Array | float,
        policy: Mapping[str, Array | float],
        parties: Mapping[str, Array | float],
    ) -> None:
        """Store the objective, the policy's figures by name, and the parties' shares by party."""
        self.numbers["objective"][rows] = objective
        for figure in self.model.policy:
            self.numbers[figure.name][rows] = policy[figure.name]
        for party, share in parties.items():
            self.numbers[SHARES[party]][rows] = share

    def add_warnings_and_errors(self, rows: Rows) -> None:
        """Append each row's warnings to its message. A row's errors replace its message."""
        for text, positions in rows.row_warnings.items():
            self.message.append(positions, text)
        for row in rows.errors:
            self.message.set(row, rows.error_text(row))

    def columns(self, with_proof: bool, with_today: bool) -> dict[str, object]:
        """Return the columns of results by header, in the order of the output.

        `proof` and `bound` are included unless the user has declined the proof, and also if
        some row has been proven.
        """
        numbers = self.numbers
        columns = {"status": self.status.column(), "objective": numbers["objective"]}
        columns |= self._policy_columns()
        columns["case"] = self.case.column()
        has_vendor = any(decision.owner == "vendor" for decision in self.model.decisions)
        for party, name in SHARES.items():
            if party == "buyer" or has_vendor or not np.isnan(numbers[name]).all():
                columns[name] = numbers[name]
        if with_proof or Proof.GLOBAL in self.proof.texts:
            # The closed form records no proof, and its optima count as local.
            without_proof = (self.proof.codes == 0) & (self.status.column() == Status.OPTIMAL)
            self.proof.set(without_proof, Proof.LOCAL)
            columns |= {"proof": self.proof.column(), "bound": numbers["bound"]}
        if with_today:
            columns |= self._today_columns()
        return columns | {"message": self.message.column()}

    def _policy_columns(self) -> dict[str, object]:
        """Return a column for each figure. An integer decision gets integers, if they fit."""
        columns: dict[str, object] = {f.name: self.numbers[f.name] for f in self.model.policy}
        for decision in self.model.decisions:
            if decision.integer and not (np.abs(self.numbers[decision.name]) > 2**62).any():
                missing = np.isnan(values := self.numbers[decision.name])
                whole = np.where(missing, 0, values).round().astype(np.int64)
                columns[decision.name] = pd.arrays.IntegerArray(whole, missing)
        return columns

    def _today_columns(self) -> dict[str, object]:
        """Return the columns on today's policy. Its feasibility is blank where it is unknown."""
        today, optimum = self.today_objective, self.numbers["objective"]
        savings = saving(self.model.sense, optimum, today)
        savings[np.abs(savings) <= _NO_SAVING * np.abs(optimum)] = 0
        unknown = np.isnan(today) | (self.today_feasible & self.today_limits_unknown)
        feasible = pd.arrays.BooleanArray(self.today_feasible, unknown)
        return {"today_objective": today, "saving": savings, "today_feasible": feasible}
