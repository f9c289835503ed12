"""A table of text as HTML, Markdown or LaTeX. Whatever a user named stays text."""

import re
from collections.abc import Sequence
from html import escape

from netsim.results.cells import Section

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--", "—": "---",
    "±": r"$\pm$", "≥": r"$\geq$", "≤": r"$\leq$", "÷": r"$\div$", "×": r"$\times$", "−": "$-$", "…": r"\ldots{}",
    "°": r"$^\circ$", "µ": r"$\mu$", "μ": r"$\mu$", "ρ": r"$\rho$", "γ": r"$\gamma$", "σ": r"$\sigma$",
    "₀": "$_0$", "∞": r"$\infty$", "₊": "$_+$", "₋": "$_-$",
}  # fmt: skip


def is_numeric(section: Section, column: int) -> bool:
    """Whether a column holds only figures, and so is set to the right. No column of facts is."""
    _, header, rows = section
    return any(header) and all(row[column][:1] in "0123456789-–≥" for row in rows)


def as_html(section: Section, heading: str, most: int = 500) -> str:
    """Return a table as HTML, with its title in the element `heading`, and only its first `most` rows."""
    title, header, rows = section

    def line(texts: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in texts) + "</tr>"

    start = f'<table class="numbers">{line(header, "th")}' if any(header) else "<table>"
    table = start + "".join(line(row, "td") for row in rows[:most]) + "</table>"
    more = f"<p>{len(rows) - most:,} more rows are in the result's CSV files.</p>" if len(rows) > most else ""
    return f'<{heading}>{escape(title)}</{heading}><div class="wide">{table}</div>{more}'


def as_markdown(section: Section) -> str:
    """Return a table in Markdown, without its title."""
    _, header, rows = section

    def line(texts: Sequence[str]) -> str:
        plain = (
            re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", escape(" ".join(text.split()), quote=False))
            for text in texts
        )
        return f"| {' | '.join(plain)} |\n"

    rule = "|".join("---:" if is_numeric(section, column) else "---" for column in range(len(header)))
    return line(header) + f"|{rule}|\n" + "".join(map(line, rows))


def as_latex(section: Section) -> str:
    """Return a table as a LaTeX `tabular` that needs no package, without its title."""
    _, header, rows = section

    def line(texts: Sequence[str]) -> str:
        return (
            " & ".join("".join(_LATEX.get(mark, mark) for mark in " ".join(text.split())) for text in texts)
            + " \\\\"
        )

    sides = "".join("r" if is_numeric(section, column) else "l" for column in range(len(header)))
    head = [line(header), r"\hline"] if any(header) else []
    lines = [
        rf"\begin{{tabular}}{{{sides}}}",
        r"\hline",
        *head,
        *map(line, rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
