"""The results page of the docs."""

import re
from collections.abc import Iterable, Iterator

from sdtr.report.page import Page, Table

PREAMBLE = """\
# Results

`make results` writes this page and its pictures from a run of the paper preset; do not edit them.
{legend}
[Estimators](estimators.md) gives the methods, and [Extensions](extensions.md) says what the second
part means.

"""


def _text(text: str) -> str:
    return re.sub(r"[|_*<\[\\]", r"\\\g<0>", text)


def _link(text: str, title: str) -> str:
    return f"[{text}](#{title.lower().replace(' ', '-')})"


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _table(table: Table) -> Iterator[str]:
    """Yield a table, and then the list of its remarks."""
    if not table.lines:
        return
    filled, remarks = table.filled, table.remarks
    header = [table.columns[i] for i in filled]
    if remarks:
        header.append("Remark")
    lines = [_line(header), _line(["---", *("---:" for _ in header[1:])])]
    for line in table.lines:
        cells = [f"**{line.cells[i]}**" if i in line.far else _text(line.cells[i]) for i in filled]
        if line.section:
            cells[0] = _link(cells[0], line.section)
        if remarks:
            cells.append(str(remarks.index(line.remark) + 1) if line.remark else "")
        lines.append(_line(cells))
    yield "\n".join(lines)
    yield "\n".join(f"{i}. {_text(remark)}" for i, remark in enumerate(remarks, 1))


def _blocks(page: Page, cpu_seconds: float) -> Iterator[str]:
    yield f"## {page.title}"
    yield from map(_text, page.answer)
    yield from _table(page.overview)
    yield f"The kernels took {cpu_seconds:,.0f} CPU seconds."
    yield f"**Contents:** {', '.join(_link(each.title, each.title) for each in page.sections)}."
    for section in page.sections:
        yield f"### {section.title}"
        yield from map(_text, section.paragraphs)
        yield from _table(section.table)
        for picture in section.pictures:
            yield f"![{picture.title}](figures/{picture.path.name})"
            yield f"**{picture.title}.** {_text(picture.caption)}"


def render(page: Page, cpu_seconds: float) -> str:
    return "\n\n".join(filter(None, _blocks(page, cpu_seconds))) + "\n"
