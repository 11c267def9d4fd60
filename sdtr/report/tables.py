"""The summary as files for other programs."""

import csv
import io
import json
from dataclasses import asdict, fields

from sdtr.report.summary import COLUMNS, Row

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "–": "--",
    **{
        character: f"${command}$"
        for character, command in {
            "θ": r"\theta",
            "δ": r"\delta",
            "λ": r"\lambda",
            "∞": r"\infty",
            "μ": r"\mu",
            "ν": r"\nu",
            "β": r"\beta",
            "γ": r"\gamma",
            "σ": r"\sigma",
            "τ": r"\tau",
            "π": r"\pi",
            "χ": r"\chi",
            "Δ": r"\Delta",
            "𝒟": r"\mathcal{D}",
            "∥": r"{}_\parallel",
            "⊥": r"{}_\perp",
            "≈": r"\approx",
            "∝": r"\propto",
            "√": r"\surd",
            "²": "{}^2",
            "−": "-",
        }.items()
    },
}
_SUBSCRIPTS = {
    "w_c": "$w_c$",
    "z_sp": "$z_{sp}$",
    "D_f": "$D_f$",
    "R_g": "$R_g$",
    "N_R": "$N_R$",
    "d_min": r"$d_{\min}$",
}


def as_json(rows: list[Row]) -> str:
    return json.dumps([asdict(row) for row in rows], indent=2, allow_nan=False) + "\n"


def as_csv(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(Row)], lineterminator="\n")
    writer.writeheader()
    writer.writerows(map(asdict, rows))
    return text.getvalue()


def _latex(text: str) -> str:
    text = text.translate(str.maketrans(_LATEX))
    for name, typeset in _SUBSCRIPTS.items():
        text = text.replace(name.replace("_", r"\_"), typeset)
    return text.replace("$$", "")


def as_latex(rows: list[Row]) -> str:
    r"""Return a tabular for \input, without the remarks. It needs no package."""
    header, *body = (
        " & ".join(map(_latex, cells[:-1])) + r" \\"
        for cells in (COLUMNS, *(row.cells() for row in rows))
    )
    lines = [
        r"\begin{tabular}{p{0.36\linewidth}rrrrrr}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
    ]
    return "\n".join([*lines, r"\end{tabular}", ""])
