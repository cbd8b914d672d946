"""Numbers, matrices and equations as LaTeX. Only numbers and fixed words ever get here."""

import re
from collections.abc import Sequence

from superops.formatting import text
from superops.linalg.arrays import Operator

_WHOLE = 9
#: The characters that fit across a notebook's output.
LINE = 80


def number(value: complex, floor: float = 0.0) -> str:
    written = re.sub(r"(?<![\d.e])(?<!e[+-])1j", "j", text.number(value, floor))
    written = re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", written)
    return re.sub(r"(?<![\d.])1\{\\times\}", "", written).replace("j", "i")


def matrix(operator: Operator, names: tuple[Sequence[str], Sequence[str]] | None = None) -> str:
    rows = text.cells(operator, number, r"\cdots", _WHOLE if names is None else 16)
    if names is None:
        return r"\begin{pmatrix}" + _rows(rows) + r"\end{pmatrix}"
    left, top = ([_name(name) for name in side] for side in names)
    body = _rows([[name, *row] for name, row in zip(left, rows, strict=True)])
    head = r"\begin{array}{c|" + "c" * len(top) + "} & " + " & ".join(top)
    return head + r" \\ \hline " + body + r"\end{array}"


def _name(label: str) -> str:
    return re.sub(r"λ(\d+)", r"\\lambda_{\1}", label).replace("…", r"\cdots")


def _rows(rows: Sequence[Sequence[str]]) -> str:
    return r" \\ ".join(" & ".join(row) for row in rows)


def width(formula: str) -> int:
    """Roughly how many characters wide a formula is set. A matrix is as wide as its columns."""

    def widest(found: re.Match[str]) -> str:
        rows = [row.split("&") for row in found[1].split(r"\\")]
        return "x" * sum(1 + max(map(width, column)) for column in zip(*rows, strict=True))

    flat = re.sub(r"\\begin\{pmatrix\}(.*?)\\end\{pmatrix\}", widest, formula)
    return len(re.sub(r"[{}_^]", "", re.sub(r"\\[a-z]+", "xx", flat)))


def words(sentence: str) -> str:
    parts = (rf"\textsf{{{part}}}" for part in re.split("([×→])", sentence))
    return "".join(parts).replace(r"\textsf{×}", r"{\times}").replace(r"\textsf{→}", r"\to")


def display(heading: str, lines: Sequence[str]) -> str:
    """A heading in words over lines of mathematics, flush left."""
    body = r" \\[4pt] ".join(rf"\displaystyle {line}" for line in [words(heading), *lines])
    return r"$\begin{array}{l}" + body + r"\end{array}$"
