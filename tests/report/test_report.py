"""The report's words, figures and safety."""

import base64
from dataclasses import replace
from html.parser import HTMLParser

import pytest
from plot_samples import EOQ, EOQ_ITEM, trucks
from support import item_of

import formulations as fm
from formulations.cli import main
from formulations.models import get_model
from formulations.report.page import report_page
from formulations.report.sentences import recommendation
from formulations.solvers.request import Settings
from formulations.studies.compare import compare_item


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.sections, self._section = [], [], {"": ""}, ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "srcset", "href")]
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        text = f"{self.sections.get(self._section, '')} {data}"
        self.sections[self._section] = " ".join(text.split())


def report(tmp_path, *words, status=0):
    path = tmp_path / "report.html"
    assert main(["report", *words, "-o", str(path)]) == status
    return Page(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "fix", "phrases"),
    [
        ("partial_credit", {}, ["just under 3,000 units", "just under 54.75 days", "$132,372.18"]),
        ("rework_pricing", {}, ["every 64.94 days", "10 shipments", "Sell at $8.57 a unit"]),
        ("advance_cash_credit", {}, ["Ship 228.61 units", "Invest $9,182.32", "to 0.318%"]),
        ("advance_cash_credit", {"lambda": 0.05, "n": 1}, ["Invest nothing", "1 shipment,"]),
        ("two_level_credit", {}, ["Order 302.92 units", "the buyer's cost is $4,658.83."]),
        ("holding_investment", {}, ["Spend $669.31 a year", "$15,358.98 together"]),
        ("holding_investment", {"K": 0}, ["Spend nothing", "$17,683.71 together"]),
    ],
)
def test_the_recommendation(name, fix, phrases):
    text = " ".join(recommendation(fm.solve(name, fm.example(name), fix=fix), get_model(name)))
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert "_" not in text


def test_a_policy_that_is_not_proven_says_so():
    solution = replace(fm.solve(EOQ, EOQ_ITEM), status="limit", message="Time ran out.")
    assert recommendation(solution, EOQ)[-1].endswith("may not be the best. Time ran out.")


def test_a_whole_report(tmp_path):
    title = "<script>alert(1)</script> & {{ 7 * 7 }}"
    page = report(tmp_path, "advance_cash_credit", "--constraint", "n<9", "--constraint", "q<=150",
                  "--title", title)  # fmt: skip
    order = ["recommendation", "comparison", "plots", "constraints", "warnings", "omissions"]
    assert list(page.sections) == ["", *order, "certificate", "inputs"]
    assert title in page.sections[""] and not {"script", "link", "iframe"} & set(page.tags)
    assert page.sections["recommendation"].startswith("Ship 150 units every 54.75 days.")
    assert "This policy No investment Each for itself" in page.sections["comparison"]
    assert "total profit $/year 28,398.38" in page.sections["comparison"]
    assert page.sections["constraints"].endswith("n<9 no 0")
    assert "q<=150 yes 1.27" in page.sections["constraints"]
    assert "is proven optimal" in page.sections["certificate"]
    assert "From To shipments 1 " in page.sections["certificate"]
    assert "credit_period (M) 45 days" in page.sections["inputs"]
    assert len(page.links) == 6
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert b'href="http' not in base64.b64decode(content)


def test_without_a_certificate_none_is_claimed(tmp_path):
    page = report(tmp_path, "two_level_credit", "--no-certify", "--fix", "T=30 days")
    assert "has no certificate" in page.sections["certificate"]
    assert "cycle time at 30 days" in page.sections["constraints"]
    assert "screening_rate (x) = 175" in page.sections["warnings"]


@pytest.mark.parametrize(
    ("more", "reason"),
    [(["--set", "A=0"], "ever smaller"), (["--constraint", "2 <= q <= 1"], "2 <= q <= 1")],
)
def test_no_optimum(more, reason, tmp_path):
    page = report(tmp_path, "two_level_credit", *more, status=3)
    assert "nothing to recommend" in page.sections["recommendation"]
    assert reason in page.sections["recommendation"]
    assert list(page.sections) == ["", "recommendation", "constraints", "warnings", "inputs"]


def page_of(model, parameters, extend=None):
    item, settings = item_of(model, parameters, extend=extend), Settings(certify=True)
    return Page(report_page(item, settings, compare_item(item, settings), "Item"))


def test_an_own_model_has_all_but_the_stock():
    page = page_of(EOQ, EOQ_ITEM)
    assert page.sections["recommendation"].startswith("Set the lot to 100 kg.")
    assert page.tags.count("img") == 2
    assert EOQ.title in page.sections[""] and "Cost of an <order>" in page.sections["inputs"]


def test_an_extension_is_disclosed():
    page = page_of("two_level_credit", fm.example("two_level_credit"), trucks)
    assert "Set trucks to 3." in page.sections["recommendation"]
    assert "truck_load yes" in page.sections["constraints"]
    assert "changed by 1 extension," in page.sections["constraints"]


def test_bad_input_leaves_an_earlier_report_alone(tmp_path):
    (tmp_path / "report.html").write_text("earlier")
    assert report(tmp_path, "two_level_credit", "--set", "D=-1", status=2).sections[""] == "earlier"
    assert main(["report", "two_level_credit", "-o", str(tmp_path / "item.toml")]) == 2
