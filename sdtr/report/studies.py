"""The report on the paper, or on the extensions."""

from collections.abc import Mapping, Sequence

from sdtr.paper.summary.quantity import Quantity, Topic
from sdtr.report import verdict
from sdtr.report.page import Line, Page, Picture, Section, Table
from sdtr.report.summary import COLUMNS, Row
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.notation import prose

_LEGEND = (
    "Brackets hold one standard error (σ) of the last digits. To agree is to lie within "
    f"{SIGNIFICANT}σ, or within the last digit of a value that has no error. Theory is dynamic "
    "percolation in the model's dimension. An estimate is no test of it if it assumes one of its "
    "exponents or leaves out its corrections. Below, a difference is ours less the other value, in "
    "combined standard errors, and χ²/dof is the χ² of a fit over its degrees of freedom."
)


def _line(quantity: Quantity) -> Line:
    *cells, remark = Row.of(quantity).cells()
    sigmas = {3: quantity.sigma_paper, 5: quantity.sigma_theory}
    return Line(cells, remark, [i for i, sigma in sigmas.items() if abs(sigma or 0) > SIGNIFICANT])


def study_page(
    title: str, topics: Sequence[Topic], pictures: Mapping[str, Picture], changed_model: str
) -> Page:
    """Return a report's report.

    `pictures` are by the start of their names. `changed_model` is empty for the paper's.
    """
    answer = verdict.answer(topics)
    if changed_model:
        note = f"The paper's values are not shown, as this is another model: {changed_model}."
        answer.insert(0, note)
    sections = [
        Section(
            topic.title,
            [topic.introduction, prose(topic.findings, *verdict.sentences_on(topic))],
            Table(COLUMNS[:-1], [_line(row) for row in topic.rows]),
            [pictures[name] for name in topic.figures],
        )
        for topic in topics
    ]
    return Page(title, answer, verdict.overview(topics), sections, _LEGEND)
