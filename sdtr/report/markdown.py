"""The results page of the docs."""

from sdtr.report.html import Picture
from sdtr.report.summary import COLUMNS, Row

PREAMBLE = """\
# Results

`make results` writes this page and its pictures from a run of the paper preset; do not edit them.
Brackets hold one standard error of the last digits. A difference is ours less the other, in
combined standard errors. [Estimators](estimators.md) gives the methods, and
[Extensions](extensions.md) says what the second part means.

"""


def _line(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|").replace("_", r"\_") for cell in cells) + " |"


def section(title: str, rows: list[Row], pictures: list[Picture], cpu_seconds: float) -> str:
    remarks = list(dict.fromkeys(row.remark for row in rows if row.remark))
    lines = [f"## {title}", "", f"The kernels took {cpu_seconds:,.0f} CPU seconds.", ""]
    lines += [_line(list(COLUMNS)), "| --- |" + " ---: |" * (len(COLUMNS) - 1)]
    for row in rows:
        lines.append(
            _line([*row.cells()[:-1], str(remarks.index(row.remark) + 1) if row.remark else ""])
        )
    lines += ["", *(f"{number}. {remark}" for number, remark in enumerate(remarks, 1))]
    for picture in pictures:
        lines += ["", f"![{picture.title}](figures/{picture.path.name})", ""]
        lines.append(f"**{picture.title}.** {picture.caption}")
    return "\n".join(lines) + "\n"
