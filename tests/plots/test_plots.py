"""What the plots show, and that their words neither collide nor leave the page."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from plot_samples import EOQ, EOQ_ITEM, trucks
from support import item_of

import formulations as fm
from formulations.cli import main
from formulations.models import MODEL_NAMES
from formulations.plots import kinds as plots
from formulations.plots.figures import render
from formulations.plots.objective_curves import objective_curves
from formulations.solvers.request import Settings
from formulations.solvers.solve import solve_item

ADVANCE, PARTIAL, REWORK = "advance_cash_credit", "partial_credit", "rework_pricing"
ALONE = "two_level_credit"


def solved(name, changes=None, constraints=(), fix=None, extend=None):
    item = item_of(name, fm.example(name) | (changes or {}), constraints, fix, extend)
    return item, Settings(), solve_item(item)


def readable_words(figure):
    """The words that are drawn, after checking that each can be read."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[id(text)] = (text.get_text(), text.get_window_extent(renderer).padded(-0.5))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        FigureCanvasAgg(figure).draw()
    for words, box in drawn.values():
        assert all(figure.bbox.contains(*corner) for corner in box.corners()), words
    for (one, box), (other, other_box) in combinations(drawn.values(), 2):
        assert not box.overlaps(other_box), (one, other)
    return " | ".join(" ".join(words.split()) for words, _ in drawn.values())


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_an_items_plots_can_be_read_at_both_widths(name):
    request = solved(name)
    labels = {"objective": "($/year)", "stock": "stock (units)", "terms": "$/year"}
    for kind, label in labels.items():
        draw = plots.prepare_plot(*request, kind)
        assert label in readable_words(draw(False)) and label in readable_words(draw(True))


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_the_curves_are_the_models_objective(name):
    item, settings, solution = solved(name)
    found = objective_curves(item, settings, solution)
    better = 1 if solution.sense == "maximize" else -1
    assert len(found.curves) == (5 if found.integer_decision else 1)
    for curve in found.curves:
        top = max(better * y for segment in curve.segments for y in segment.objectives)
        assert top == pytest.approx(better * curve.best[1], rel=1e-9)
    for segment in found.optimal.segments:
        middle = len(segment.sizes) // 2
        fix = {decision: solution.policy[decision] for decision in found.constant_decisions}
        fix |= {"shipments": found.optimal.n} if found.integer_decision else {}
        there = fm.solve(name, item.parameters, fix=fix | {"shipment_size": segment.sizes[middle]})
        assert segment.objectives[middle] == pytest.approx(there.objective, rel=1e-9)
        assert segment.case == there.case


def test_no_line_crosses_the_jump_at_an_open_border():
    axes = fm.plot(PARTIAL, fm.example(PARTIAL), fix={"n": 2}).axes[0]
    border = 3000 / 2 / (1 - 0.0035904326)
    lines = [line.get_xydata() for line in axes.lines if len(line.get_xdata()) > 1]
    before = next(line for line in lines if abs(line[-1, 0] - border) < 0.01)
    after = next(line for line in lines if abs(line[0, 0] - border) < 0.01)
    assert before[-1, 1] == pytest.approx(132372.18, abs=0.01)
    # Full credit spares the buyer 402.78, and costs the vendor 230.16 and 575.40.
    assert before[-1, 1] - after[0, 1] == pytest.approx(230.16 + 575.40 - 402.78, abs=0.01)
    assert not any(line[0, 0] < border - 0.01 and line[-1, 0] > border + 0.01 for line in lines)


def test_what_a_constraint_or_a_bound_rules_out_is_told_apart():
    for keywords in ({"constraints": ["q <= 150"]}, {"extend": lambda model: model.q.setub(150)}):
        found = objective_curves(*solved(ADVANCE, fix={"n": 5}, **keywords))
        allowed, forbidden = found.optimal.segments
        assert (allowed.allowed, forbidden.allowed) == (True, False)
        assert [allowed.sizes[-1], forbidden.sizes[0]] == pytest.approx([150, 150], rel=1e-6)


def test_a_fixed_lot_and_an_n_without_a_policy():
    found = objective_curves(*solved(ADVANCE, constraints=["n <= 4"], fix={"q": 150}))
    assert [curve.n for curve in found.curves if not curve.best] == [5, 6]
    allowed = [segment for segment in found.optimal.segments if segment.allowed]
    assert [size for segment in allowed for size in segment.sizes] == pytest.approx([150])


def test_an_n_that_an_extension_fixes_has_one_curve():
    found = objective_curves(*solved(REWORK, extend=lambda model: model.n.fix(3)))
    assert [curve.n for curve in found.curves] == [3]


def test_an_added_variable_follows_the_lot():
    found = objective_curves(*solved(ALONE, extend=trucks))
    ends = [segment.sizes[-1] for segment in found.optimal.segments]
    step = int(np.argmin(np.abs(np.array(ends) - 400)))
    before, after = found.optimal.segments[step : step + 2]
    assert ends[step] == pytest.approx(400, abs=1.5)
    truck = 15 * 4200 / (400 * 0.98)
    assert after.objectives[0] - before.objectives[-1] == pytest.approx(truck, rel=0.02)


def test_six_hundred_shipments():
    request = solved(REWORK, {"production_ratio": 1.0001})
    assert "n = 609" in readable_words(plots.prepare_plot(*request, "objective")(True))
    assert "6 of the 609 shipments" in readable_words(plots.prepare_plot(*request, "stock")(True))


def test_the_bars_are_the_terms():
    solution = fm.solve("holding_investment", fm.example("holding_investment"))
    figure = fm.plot("holding_investment", solution.parameters, kind="terms")
    for axes, account in zip(figure.axes, solution.accounts.values(), strict=True):
        names = [label.get_text().replace(" ", "_") for label in axes.get_yticklabels()]
        drawn = dict(zip(names, (bar.get_width() for bar in axes.patches), strict=True))
        assert drawn == pytest.approx({name: abs(v) for name, v in account.items() if v})


def test_an_own_model():
    assert "optimum: 100 kg, $1,000.00" in readable_words(fm.plot(EOQ, EOQ_ITEM))
    assert "500.00" in readable_words(fm.plot(EOQ, EOQ_ITEM, kind="terms"))
    with pytest.raises(fm.InputError, match="does not describe its stock"):
        fm.plot(EOQ, EOQ_ITEM, kind="stock")
    for vary in ({"A": [1, 2]}, {"A": [1, 2], "h": [3]}):  # its unit would be a faulty formula
        assert r"($ & $\frac{_%)" in readable_words(fm.plot(fm.sweep(EOQ, EOQ_ITEM, vary)))


@pytest.mark.parametrize(
    ("vary", "changes", "words"),
    [
        ({"m": "0 days:90 days:4"}, {}, "credit period (days)"),
        ({"beta": [5, 1.5]}, {}, "no optimum (unbounded)"),
        ({"beta": [5]}, {}, "no optimum (unbounded)"),
        ({"lambda": "1:1.001:4", "m": "0 days:90 days:3"}, {}, "no optimum (error)"),
        ({"lambda": [1], "m": [0]}, {}, "no optimum (error)"),
        ("all", {"rework_cost": 0}, "No effect: defect rate. Not ranked: rework cost."),
        ("all", {"price_elasticity": 0.5}, "Not ranked: demand scale"),
    ],
)
def test_the_plots_of_a_table(vary, changes, words):
    frame = fm.sweep(REWORK, fm.example(REWORK) | changes, vary, solver="closed-form")
    assert words in readable_words(fm.plot(frame))


def test_a_sweep_is_not_drawn_across_a_change_of_case():
    frame = fm.sweep(ALONE, fm.example(ALONE), {"M": "40 days:70 days:4"})
    lines = [list(line.get_xdata()) for line in fm.plot(frame).axes[0].lines]
    assert lines == [pytest.approx([40, 50]), pytest.approx([60, 70])]


def test_the_map_writes_each_n_in_its_cell():
    vary = {"demand": [8000, 10000], "I_Be": [0.1, 0.05]}
    item = fm.example("holding_investment") | {"demand": 5000}
    axes = fm.plot(fm.sweep("holding_investment", item, vary, solver="closed-form")).axes[0]
    cells = {tuple(np.round(text.get_position(), 2)): text.get_text() for text in axes.texts}
    assert cells == {(0.25, 0.25): "5", (0.25, 0.75): "5", (0.75, 0.25): "5", (0.75, 0.75): "6"}


def test_what_cannot_be_plotted_is_refused():
    frame = fm.sweep(EOQ, EOQ_ITEM, {"A": [1, 2]})
    for arguments, keywords in (
        ([frame[["objective"]]], {}),
        ([frame[:0]], {}),
        ([frame], {"kind": "stock"}),
        ([EOQ, EOQ_ITEM], {"kind": "pie"}),
        ([REWORK, fm.example(REWORK) | {"price_elasticity": 5}], {"solver": "closed-form"}),
    ):
        with pytest.raises(fm.InputError):
            fm.plot(*arguments, **keywords)


@pytest.mark.parametrize(
    ("kind", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_the_command_writes_what_the_function_draws(kind, start, tmp_path):
    path = tmp_path / f"stock.{kind.upper()}"
    assert main(["plot", ALONE, "--kind", "stock", "-o", str(path)]) == 0
    assert path.read_bytes().startswith(start)
    assert path.read_bytes() == render(fm.plot(ALONE, fm.example(ALONE), kind="stock"), kind)


def test_the_command_draws_nothing_without_a_policy(tmp_path, capsys):
    assert main(["plot", ALONE, "--set", "A=0", "-o", str(tmp_path / "a.png")]) == 3
    assert "unbounded" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_matplotlib_is_imported_late_and_pyplot_keeps_no_figure():
    script = (
        "import sys, formulations as fm, formulations.cli.sweep\n"
        f"frame = fm.sweep({ALONE!r}, fm.example({ALONE!r}), dict(A=[1, 2]))\n"
        "assert 'matplotlib' not in sys.modules\n"
        "assert fm.plot(frame)._repr_png_()\n"
        "from matplotlib import pyplot\n"
        "assert not pyplot.get_fignums()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
