"""The results page of the docs."""

import re
from collections.abc import Iterable, Iterator

from sdtr.report.page import Page, Section

PREAMBLE = """\
# Results

`make results` writes this page and its pictures from a run of the paper preset; do not edit them.
{legend}
[Estimators](estimators.md) gives the methods, and [Extensions](extensions.md) says what the second
part means.

"""


def _text(text: str) -> str:
    return re.sub(r"[|_*<\[\\]", r"\\\g<0>", text)


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace(' ', '-')})"


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _table(section: Section) -> str:
    filled, remarks = section.filled, section.remarks
    header = [*(section.columns[i] for i in filled), *["Remark"] * bool(remarks)]
    lines = [_line(header), "| --- |" + " ---: |" * (len(header) - 1)]
    for line in section.lines:
        cells = [f"**{line.cells[i]}**" if i in line.far else _text(line.cells[i]) for i in filled]
        note = str(remarks.index(line.remark) + 1) if line.remark else ""
        lines.append(_line([*cells, note][: len(header)]))
    return "\n".join(lines)


def _blocks(page: Page, cpu_seconds: float) -> Iterator[str]:
    yield f"## {page.title}"
    yield from map(_text, page.opening)
    yield f"The kernels took {cpu_seconds:,.0f} CPU seconds."
    for heading, entries in page.verdict.items():
        yield f"**{heading}**"
        yield "\n".join(f"- {_link(title)}: {_text(text)}" for title, text in entries)
    yield "**Contents:** " + ", ".join(_link(section.title) for section in page.sections) + "."
    for section in page.sections:
        yield f"### {section.title}"
        yield _text(section.introduction)
        yield _table(section) if section.lines else ""
        yield "\n".join(f"{i}. {_text(remark)}" for i, remark in enumerate(section.remarks, 1))
        for picture in section.pictures:
            yield f"![{picture.title}](figures/{picture.path.name})"
            yield f"**{picture.title}.** {_text(picture.caption)}"


def render(page: Page, cpu_seconds: float) -> str:
    return "\n\n".join(filter(None, _blocks(page, cpu_seconds))) + "\n"
