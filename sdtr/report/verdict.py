"""What a run's numbers amount to: every sentence is put together from its rows."""

from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum

from sdtr.paper.summary.quantity import Quantity, Topic
from sdtr.report.page import Line, Table
from sdtr.report.summary import Row
from sdtr.stats.jackknife import SIGNIFICANT
from sdtr.stats.notation import listed, prose

# Agreement says little if our error is more than this many times the paper's, or more than this
# share of the value in theory.
_COARSER = 3
_COARSE_SHARE = 0.1
_OVERVIEW = ("Quantity", "Ours", "Paper", "Agrees", "Theory", "Agrees")


class Standing(StrEnum):
    """How one of our values stands to another's, in the words of the report's first table."""

    AGREES = "yes"
    COARSE = "within wide errors"
    DIFFERS = "no"
    MISSING = "no value"
    NO_TEST = "no test"
    NONE = ""  # there is nothing to compare with


def beside_paper(row: Quantity) -> Standing:
    if not row.paper:
        return Standing.NONE
    if not row.is_known:
        return Standing.MISSING
    if not row.agrees:
        return Standing.DIFFERS
    is_coarse = row.error > _COARSER * (row.paper.error or row.paper.last_digit)
    return Standing.COARSE if is_coarse else Standing.AGREES


def beside_theory(row: Quantity) -> Standing:
    if not row.theory:
        return Standing.NONE
    if not row.is_known:
        return Standing.MISSING
    if row.sigma_theory is None:
        return Standing.NO_TEST
    if abs(row.sigma_theory) > SIGNIFICANT:
        return Standing.DIFFERS
    return Standing.COARSE if row.error > _COARSE_SHARE * row.theory else Standing.AGREES


def _names_by_standing(
    topics: Sequence[Topic], judge: Callable[[Quantity], Standing]
) -> dict[Standing, list[str]]:
    """Sort the main comparisons, which are the rows that have a short name."""
    named = [row for topic in topics for row in topic.rows if row.name]
    return {each: [row.name for row in named if judge(row) is each] for each in Standing}


def _counts(names: dict[Standing, list[str]], comparisons: str) -> str:
    """Say how many comparisons agree, and name those that do not."""
    agrees, coarse, differs = (
        len(names[each]) for each in (Standing.AGREES, Standing.COARSE, Standing.DIFFERS)
    )
    if not (total := agrees + coarse + differs):
        return ""
    text = f"{agrees + coarse} of {total} {comparisons} agree"
    if coarse:
        text += f", though {coarse} of them only within wide errors"
    if differs:
        return f"{text}. We differ on {listed(names[Standing.DIFFERS])}."
    return f"{text}."


def _on_the_paper(topics: Sequence[Topic]) -> str:
    names = _names_by_standing(topics, beside_paper)
    if not (counts := _counts(names, "main comparisons")):
        return ""
    if not names[Standing.AGREES] and not names[Standing.COARSE]:
        outcome = "not reproduced"
    elif names[Standing.DIFFERS] or names[Standing.MISSING]:
        outcome = "reproduced in part"
    elif names[Standing.COARSE]:
        outcome = "reproduced as far as these errors can tell"
    else:
        outcome = "reproduced"
    text = f"The paper is {outcome}: {counts}"
    if disputed := [topic.disputed for topic in topics if topic.disputed]:
        text += f" We also disagree on which exponents {listed(disputed)} measure."
    return text


def _missing(topic: Topic) -> list[str]:
    """Name what has no estimate, or a doubtful one. Rows with one reason are named together."""
    by_reason: dict[str, list[str]] = {}
    for row in topic.rows:
        if row.name and (row.problem or not row.is_known):
            by_reason.setdefault(row.problem or "no value for this model", []).append(row.name)
    return [*(f"{listed(names)} ({why})" for why, names in by_reason.items()), *topic.gaps]


def answer(topics: Sequence[Topic]) -> list[str]:
    """Return the paragraphs that open a report: on the paper, and then on theory and on
    warnings."""
    on_theory = _counts(_names_by_standing(topics, beside_theory), "tests of theory")
    if doubtful := [f"“{topic.title}”" for topic in topics if _missing(topic)]:
        on_theory = prose(on_theory, f"Estimates are missing or in doubt under {listed(doubtful)}.")
    return [text for text in (_on_the_paper(topics), on_theory) if text]


def sentences_on(topic: Topic) -> Iterator[str]:
    """Yield what a section says of its own differences and gaps."""
    for other, judge in (("the paper", beside_paper), ("theory", beside_theory)):
        if names := _names_by_standing([topic], judge)[Standing.DIFFERS]:
            yield f"We differ from {other} on {listed(names)}."
    if missing := _missing(topic):
        yield f"There is no estimate, or a doubtful one, for {'; '.join(missing)}."


def _overview_line(row: Quantity, section: str) -> Line:
    label, ours, paper, _, theory, *_ = Row.of(row).cells()
    cells = [label, ours, paper, beside_paper(row), theory, beside_theory(row)]
    far = [column for column, cell in enumerate(cells) if cell is Standing.DIFFERS]
    return Line(cells, far=far, section=section)


def overview(topics: Sequence[Topic]) -> Table:
    """Return the report's first table, which has the headline rows of every topic."""
    lines = [_overview_line(row, topic.title) for topic in topics for row in topic.headlines]
    return Table(_OVERVIEW, lines)
