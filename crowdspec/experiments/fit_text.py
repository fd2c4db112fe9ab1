"""A fit in words and cells, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from crowdspec.base.terminal import literal, new_table
from crowdspec.experiments.fit import Z_95, ClassFit, Fit
from crowdspec.report.charts import BLUE, GREY, PERCENT, axis, chart, lines, scatter
from crowdspec.report.page import Block, Page, Provenance, list_block

if TYPE_CHECKING:
    from rich.console import Console

_HEADINGS = ["term", "coefficient", "standard error", "95% interval"]


def print_fit(result: Fit, console: Console) -> None:
    """All but the TOML."""
    for title, model in _titled(result).items():
        console.print(literal(f"{title}: {_counts(model)}\n", "bold"))
        coefficients, groups = (
            new_table(_HEADINGS, right=(1, 2, 3)),
            new_table(["offers", "predicted", "accepted"], right=(0, 1, 2)),
        )
        for row in _coefficients(model):
            coefficients.add_row(*map(literal, row))
        for group in model.calibration:
            groups.add_row(f"{group.offers:,}", f"{group.predicted:.1%}", f"{group.observed:.1%}")
        console.print(coefficients, "")
        console.print(literal(_calibration(model)), groups, "")
    for remark in _remarks(result):
        console.print(literal(f"{remark}\n"))


def fit_page(result: Fit, warnings: Sequence[str], provenance: Provenance) -> Page:
    blocks = []
    for title, model in _titled(result).items():
        groups = model.calibration
        tips = [
            lines(f"{each.offers:,} offers", f"predicted {each.predicted:.1%}", f"accepted {each.observed:.1%}")
            for each in groups
        ]
        traces = [
            scatter([0, 1], [0, 1], GREY, "a perfect fit", mode="lines"),
            scatter(
                [each.predicted for each in groups], [each.observed for each in groups], BLUE, "a group of offers", tips
            ),
        ]
        drawn = chart(traces, axis("predicted", **PERCENT), axis("accepted", **PERCENT))
        blocks.append(
            Block(title, headings=_HEADINGS, rows=_coefficients(model), figures=(1, 2, 3), notes=[f"{_counts(model)}."])
        )
        blocks.append(Block(f"{title}: calibration", drawn, notes=[_calibration(model)]))
    blocks += [Block("Paste into a spec", code=result.block)] if result.block else []
    lead = [f"{result.pooled.accepted:,} of {result.pooled.offers:,} offers were accepted.", *_remarks(result)]
    subtitle = "A logit model. A positive coefficient makes a yes more likely."
    return Page(
        "Which offers drivers accept",
        subtitle,
        [*blocks, *list_block("Warnings", warnings)],
        lead,
        provenance=provenance,
    )


def _titled(result: Fit) -> dict[str, ClassFit]:
    return {f"Class {name}" if result.classes else "All drivers": model for name, model in result.models.items()}


def _counts(model: ClassFit) -> str:
    return f"{model.accepted:,} of {model.offers:,} offers accepted; log-likelihood {model.log_likelihood:,.2f}"


def _remarks(result: Fit) -> list[str]:
    remarks = [f"Rows left out for an empty cell: {result.left_out:,}."] * bool(result.left_out)
    if (chance := result.classes_p) is not None:
        verdict = "differ by more than noise" if chance < 0.05 else "are within noise of each other"
        remarks.append(f"The classes {verdict} (likelihood ratio, p = {chance:.2g}).")
    return remarks


def _coefficients(model: ClassFit) -> list[list[str]]:
    rows = []
    for term, value in model.coefficients.items():
        error = model.standard_errors[term]
        interval = f"{value - Z_95 * error:.4g} to {value + Z_95 * error:.4g}"
        rows.append([_label(term), f"{value:.4g}", f"{error:.4g}", interval])
    return rows + [[_label(term), "0", "", "the baseline"] for term in model.baselines]


def _label(term: tuple[str, ...]) -> str:
    return " = ".join(term[1:] or term)


def _calibration(model: ClassFit) -> str:
    if (chance := model.calibration_p) is None:
        verdict = "the offers vary too little to test it"
    else:
        verdict = f"the gaps are {'more than' if chance < 0.05 else 'within'} noise (p = {chance:.2g})"
    return f"Calibration, from the least likely offers to the most: {verdict}."
