"""The pieces of HTML that the pages are made of. Every argument is text, and is escaped, unless it is called markup."""

import base64
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from netsim.results.cells import Section
from netsim.results.exports import is_numeric
from viz.pages.terms import meanings, terms_in

_PROSE = 24  # letters, beyond which a cell is prose: it gets a column about so wide, and any word may break
_SMALLER = 0.8  # the type of a table that would otherwise be too wide
_LETTER = 0.95  # the mean width of one, in the width of a digit


@dataclass
class Page:
    """The part of a report that is its command's own. `data` is for its `scripts`, which are files of the assets."""

    question: str
    markup: str
    data: dict[str, Any] = field(default_factory=dict)
    scripts: tuple[str, ...] = ()


def tag(name: str, markup: str = "", **attributes: object) -> str:
    """Return an element round `markup`, without the attributes that are None.

    In an attribute's name _ stands for -, and a last one is dropped, as in `class_`.
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{name}{written}>{markup}</{name}>"


def text(name: str, words: str, **attributes: object) -> str:
    """Return an element round plain words, or nothing if there are none."""
    return tag(name, escape(words), **attributes) if words else ""


def hint(words: str, **attributes: object) -> str:
    """Return a paragraph of small print, or nothing if there are no words."""
    return text("p", words, **{"class_": "help"} | attributes)


def bullets(items: Iterable[str], kind: str) -> str:
    """Return a list of the class `kind`, or nothing if there are no items."""
    entries = "".join(text("li", item) for item in items)
    return tag("ul", entries, class_=kind) if entries else ""


def buttons(labels: Mapping[str, str]) -> str:
    """Return a button for each of `labels`, which go by their buttons' ids."""
    return "".join(text("button", label, id=name, type="button") for name, label in labels.items())


def _emphasized(meaning: str) -> str:
    return re.sub("`(.*?)`", r"<i>\1</i>", escape(meaning))


def glossary(names: Iterable[str]) -> str:
    """Return a paragraph with the meanings of those names that `terms.py` explains."""
    entries = [f"{text('b', term)} {_emphasized(meaning)}." for term, meaning in meanings(names).items()]
    return tag("p", " ".join(entries), class_="help terms") if entries else ""


def explained(words: str, **attributes: object) -> str:
    """Return a paragraph, with the meanings of its terms beneath it."""
    return text("p", words, **attributes) + glossary(terms_in(words))


def keys(entries: Iterable[tuple[object, str, str]]) -> str:
    """Return a legend. Each entry says whether the thing occurs, the class of its sample, and its name."""
    shown = (tag("span", tag("i", class_=kind) + escape(name)) for occurs, kind, name in entries if occurs)
    return tag("p", " ".join(shown), class_="help keys")


def download(name: str, content: str, words: str) -> str:
    """Return a link that saves `content` as the file `name`."""
    address = f"data:application/octet-stream;base64,{base64.b64encode(content.encode()).decode()}"
    return text("a", words, href=address, download=name, class_="download")


def least_width(section: Section) -> int:
    """Return the width of a table whose cells wrap between words, in widths of a digit."""
    _, header, rows = section
    letters = 0
    for column, name in enumerate(header):
        cells = {row[column] for row in rows}
        words = (word for cell in (name, *cells) for word in cell.split())
        letters += 2 + (_PROSE if max(map(len, cells)) > _PROSE else max(map(len, words), default=0))
    return round(_LETTER * letters)


def _facts(section: Section, name: str | None) -> str:
    """Return a table of facts, each with its meaning beside it."""
    lines = []
    for row in section[2]:
        meaning = "".join(tag("td", _emphasized(one), class_="help") for one in meanings(row[:1]).values())
        lines.append(tag("tr", "".join(tag("td", escape(cell)) for cell in row) + meaning))
    return tag("table", "".join(lines), id=name, class_="facts")


def table(section: Section, *, name: str | None = None, rows: Sequence[Mapping[str, object]] = ()) -> str:
    """Return a table with its title and the meanings of its terms, or nothing if it is empty.

    `name` is its id, and `rows` has attributes for each row.
    """
    title, header, cells = section
    if not cells:
        return ""
    if not any(header):
        return text("h2", title) + _facts(section, name)
    is_time = [any(":" in row[column] for row in cells) for column in range(len(header))]
    sides = ["number" if is_numeric(section, k) and not is_time[k] else None for k in range(len(header))]
    head = "".join(tag("th", escape(one), class_=side) for one, side in zip(header, sides))
    body = []
    for number, row in enumerate(cells):
        line = "".join(map(_cell, row, header, sides))
        body.append(tag("tr", line, **(rows[number] if rows else {})))
    whole = tag("thead", tag("tr", head)) + tag("tbody", "".join(body))
    whole = tag("table", whole, id=name, data_width=least_width(section))
    terms = [*header, *(row[0] for row in cells if header[0] in ("requirement", "measure"))]
    return text("h2", title) + tag("div", whole, class_="fitted") + glossary(terms)


def _cell(words: str, heading: str, side: str | None) -> str:
    kinds = [
        side,
        "long" if len(words) > _PROSE else None,
        "empty" if words in ("", "–") else None,
    ]
    return tag("td", escape(words), data_name=heading, class_=" ".join(filter(None, kinds)) or None)


def card_styles(markup: str) -> str:
    """Return CSS that shrinks each table in `markup` where it would be cut off, or else makes a card of each row."""
    rules = (
        "{table}, {table} thead, {table} tbody {{ display: block; }}"
        "{table} tr {{ display: flex; flex-wrap: wrap; gap: 0 1em; padding: .4em .3em; border-bottom: var(--rule); }}"
        "{table} th, {table} td {{ border: 0; padding: 0; text-align: left; }}"
        "{table} td {{ overflow-wrap: anywhere; }}"
        "{table} td::before {{ content: attr(data-name) ' '; color: var(--soft); font-size: .86em; }}"
        "{table} thead tr::before {{ content: 'Sort by:'; color: var(--soft); }}"
        "@media print {{ {table} thead {{ display: none; }} }}"
        "{table} td.empty, {table}:not(.sortable) thead {{ display: none; }}"
    )
    styles = []
    for width in sorted(set(re.findall(r'<table[^>]* data-width="(\d+)"', markup))):
        own = rules.format(table=f"table[data-width='{width}']")
        styles.append(f"@container (max-width: {_SMALLER * int(width):.0f}ch) {{ {own} }}")
        styles.append(
            f"@container ({_SMALLER * int(width):.0f}ch < width <= {width}ch) "
            f"{{ table[data-width='{width}'] {{ font-size: {_SMALLER}em; }} }}"
        )
    return "".join(styles)
