"""What a run's numbers amount to: every sentence is put together from its rows."""

from collections.abc import Callable, Sequence

from sdtr.analysis.notation import listed
from sdtr.paper.summary.quantity import SIGNIFICANT, Quantity, Topic, prose

# Agreement says little if our error is more than this many times the paper's, or more than this
# share of the value in theory.
_COARSER = 3
_COARSE_SHARE = 0.1
Entries = list[tuple[str, str]]


def _towards_paper(row: Quantity) -> str:
    if not (row.name and row.paper and row.is_known):
        return ""
    if not row.agrees:
        return "differs"
    is_coarse = row.error > _COARSER * (row.paper.error or row.paper.last_digit)
    return "coarse" if is_coarse else "agrees"


def _towards_theory(row: Quantity) -> str:
    if not (row.name and row.theory and row.sigma_theory is not None):
        return ""
    if abs(row.sigma_theory) > SIGNIFICANT:
        return "differs"
    return "coarse" if row.error > _COARSE_SHARE * row.theory else "agrees"


def _beside_paper(row: Quantity) -> str:
    assert row.paper
    apart = "" if row.sigma_paper is None else f" ({row.sigma_paper:+.1f}σ)"
    return f"{row.name} is {row.text} against {row.paper.text}{apart}"


def _beside_theory(row: Quantity) -> str:
    return f"{row.name} is {row.text} against {row.theory:.4g} ({row.sigma_theory:+.1f}σ)"


def _sentence(clauses: Sequence[str]) -> str:
    return "; ".join(clauses) + "." if clauses else ""


def _missing(topic: Topic) -> str:
    """Rows with one reason are named together."""
    by_reason: dict[str, list[str]] = {}
    for row in topic.rows:
        if row.name and (row.problem or not row.is_known):
            by_reason.setdefault(row.problem or "no value for this model", []).append(row.name)
    clauses = [f"{listed(names)} ({why})" for why, names in by_reason.items()]
    return _sentence([*clauses, *topic.gaps])


def _count(standings: list[str], other: str, limit: str) -> str:
    agrees, differs, coarse = map(standings.count, ("agrees", "differs", "coarse"))
    total = agrees + differs + coarse
    rest = f"; in {coarse} more the values are consistent, but our error exceeds {limit}"
    return (
        f"We agree with {other} in {agrees} of {total} main comparisons, and differ in {differs}"
        f"{rest * bool(coarse)}."
    ) * bool(total)


def verdict(topics: Sequence[Topic]) -> tuple[list[str], dict[str, Entries]]:
    """A few opening paragraphs, and the entries under each heading."""

    def entries(text: Callable[[Topic], str]) -> Entries:
        return [(topic.title, text(topic)) for topic in topics if text(topic)]

    def paper(topic: Topic, kind: str) -> str:
        return _sentence([_beside_paper(r) for r in topic.rows if _towards_paper(r) == kind])

    def theory(topic: Topic, kind: str) -> str:
        return _sentence([_beside_theory(r) for r in topic.rows if _towards_theory(r) == kind])

    headings = {
        "What agrees with the paper": entries(lambda topic: paper(topic, "agrees")),
        "What does not": entries(lambda topic: prose(paper(topic, "differs"), topic.disputes)),
        "What is new": entries(lambda topic: topic.findings),
        "What agrees with theory": entries(lambda topic: theory(topic, "agrees")),
        "What departs from theory": entries(lambda topic: theory(topic, "differs")),
        "What is too coarse to test the paper": entries(lambda topic: paper(topic, "coarse")),
        "What is too coarse to test theory": entries(lambda topic: theory(topic, "coarse")),
        "What has no estimate, or a doubtful one": entries(_missing),
    }
    rows = [row for topic in topics for row in topic.rows]
    with_paper = _count([*map(_towards_paper, rows)], "the paper", f"{_COARSER} times the paper's")
    with_theory = _count(
        [*map(_towards_theory, rows)], "theory", f"{_COARSE_SHARE:.0%} of the value"
    )
    rule = (
        f"To agree is to lie within {SIGNIFICANT} standard errors (σ)"
        + ", or within the last digit of a value that has no error" * bool(with_paper)
        + ". For the exponents, theory is dynamic percolation in the model's dimension."
    )
    counts = prose(with_paper, with_theory, rule * bool(with_paper or with_theory))
    opening = [text for text in (counts, *(topic.basis for topic in topics)) if text]
    return opening, {heading: found for heading, found in headings.items() if found}
