"""The report on the paper, or on the extensions."""

from collections.abc import Mapping, Sequence

from sdtr.paper.summary.quantity import SIGNIFICANT, Quantity, Topic
from sdtr.report.page import Line, Page, Picture, Section
from sdtr.report.summary import COLUMNS, Row
from sdtr.report.verdict import verdict

_LEGEND = (
    "Brackets hold one standard error of the last digits. A difference is ours less the other "
    "value, in combined standard errors (σ). It is left out where either value lacks an error "
    f"that covers the comparison. Differences beyond {SIGNIFICANT}σ are in bold. "
    "χ²/dof is the χ² of a fit over its degrees of freedom."
)


def _line(quantity: Quantity) -> Line:
    *cells, remark = Row.of(quantity).cells()
    sigmas = {3: quantity.sigma_paper, 5: quantity.sigma_theory}
    return Line(cells, remark, [i for i, sigma in sigmas.items() if abs(sigma or 0) > SIGNIFICANT])


def study_page(
    title: str, topics: Sequence[Topic], pictures: Mapping[str, Picture], changed_model: str
) -> Page:
    """`pictures` are by the start of their names. `changed_model` is empty for the paper's."""
    opening, entries = verdict(topics)
    note = f"The paper's values are not shown, as this is another model: {changed_model}."
    sections = [
        Section(
            topic.title,
            topic.introduction,
            COLUMNS[:-1],
            [_line(row) for row in topic.rows],
            [pictures[name] for name in topic.figures],
        )
        for topic in topics
    ]
    return Page(title, [note] * bool(changed_model) + opening, entries, sections, _LEGEND)
