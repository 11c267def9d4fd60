"""The paper's values in figures."""

from matplotlib.axes import Axes

from sdtr.figures.style import QUOTED
from sdtr.paper.published import published


def quoted(axes: Axes, positions: dict[str, float]) -> None:
    """The paper's values, by id, each at its x."""
    values = [published().values[name] for name in positions]
    errors = [value.error or 0 for value in values]
    axes.errorbar(
        list(positions.values()),
        [value.value for value in values],
        errors,
        label="Faria and Dickman",
        **QUOTED,
    )


def stated_in_paper(name: str) -> str:
    return published().values[name].text
