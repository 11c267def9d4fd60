"""What a run's numbers amount to: every sentence is put together from its rows."""

from collections.abc import Callable, Sequence

from sdtr.analysis.notation import listed
from sdtr.paper.summary.quantity import SIGNIFICANT, Quantity, Topic, prose

_COARSER = 3  # times the paper's error, from which agreement says little
Entries = list[tuple[str, str]]


def _standing(row: Quantity) -> str:
    """Towards the paper."""
    if not (row.name and row.paper and row.is_known):
        return ""
    if not row.agrees:
        return "differs"
    is_coarse = row.error > _COARSER * (row.paper.error or row.paper.last_digit)
    return "is too coarse" if is_coarse else "agrees"


def _beside_paper(row: Quantity) -> str:
    assert row.paper
    apart = "" if row.sigma_paper is None else f" ({row.sigma_paper:+.1f}σ)"
    return f"{row.name} is {row.text} against {row.paper.text}{apart}"


def _beside_theory(row: Quantity) -> str:
    return f"{row.name} is {row.text} against {row.theory:.4g} ({row.sigma_theory:+.1f}σ)"


def _is_far(row: Quantity) -> bool | None:
    return (
        abs(row.sigma_theory) > SIGNIFICANT if row.name and row.sigma_theory is not None else None
    )


def _sentence(clauses: Sequence[str]) -> str:
    return "; ".join(clauses) + "." if clauses else ""


def _missing(topic: Topic) -> str:
    """Rows with one reason are named together."""
    by_reason: dict[str, list[str]] = {}
    for row in topic.rows:
        if row.name and not row.is_known:
            by_reason.setdefault(row.problem or "there is no such value here", []).append(row.name)
    return _sentence(
        [*(f"{listed(names)} ({why})" for why, names in by_reason.items()), *topic.gaps]
    )


def verdict(topics: Sequence[Topic]) -> tuple[str, dict[str, Entries]]:
    """A count in a sentence or two, and the entries under each heading."""

    def entries(text: Callable[[Topic], str]) -> Entries:
        return [(topic.title, text(topic)) for topic in topics if text(topic)]

    def paper(topic: Topic, standing: str) -> str:
        return _sentence([_beside_paper(row) for row in topic.rows if _standing(row) == standing])

    def theory(topic: Topic, far: bool) -> str:
        return _sentence([_beside_theory(row) for row in topic.rows if _is_far(row) is far])

    rows = [row for topic in topics for row in topic.rows]
    standings = [standing for row in rows if (standing := _standing(row))]
    tests = [far for row in rows if (far := _is_far(row)) is not None]
    headings = {
        "What agrees with the paper": entries(lambda topic: paper(topic, "agrees")),
        "What does not": entries(lambda topic: prose(paper(topic, "differs"), topic.disputes)),
        "What is consistent with the paper, but too coarse to test it": entries(
            lambda topic: paper(topic, "is too coarse")
        ),
        "What is new": entries(lambda topic: topic.findings),
        "What agrees with theory": entries(lambda topic: theory(topic, False)),
        "What departs from theory": entries(lambda topic: theory(topic, True)),
        "What has no estimate": entries(_missing),
    }
    coarse = standings.count("is too coarse")
    opening = prose(
        (
            f"Of {len(standings)} main comparisons with the paper, {standings.count('agrees')} "
            f"agree within {SIGNIFICANT}σ or its last digit, and "
            f"{standings.count('differs')} do not."
        )
        * bool(standings),
        (
            f"In the other {coarse} the values are consistent, but our error is more than "
            f"{_COARSER} times the paper's."
        )
        * bool(coarse),
        (
            f"Of {len(tests)} main comparisons with theory, which for the exponents is dynamic "
            f"percolation, {tests.count(False)} agree within {SIGNIFICANT}σ."
        )
        * bool(tests),
    )
    return opening, {heading: found for heading, found in headings.items() if found}
