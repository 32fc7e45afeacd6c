"""HTML in which all text is escaped, unless it was made here."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape


class Html(str):
    """Markup, as opposed to text."""


def joined(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else escape(str(p)) for p in parts if p is not None))


def tag(name: str, *children: object, **attributes: object) -> Html:
    """`name` may carry classes, as in "td.number". An attribute's _ stands for -."""
    name, *classes = name.split(".")
    given = ({"class": " ".join(classes)} if classes else {}) | attributes
    written = "".join(f' {key.replace("_", "-")}="{escape(str(value))}"' for key, value in given.items())
    return Html(f"<{name}{written}>{joined(children)}</{name}>")


def section(title: str, *parts: object, kind: str = "") -> Html:
    return tag(f"section{kind}", tag("h2", title), *parts)


def terms(kind: str, texts: Mapping[str, str]) -> Html:
    return tag(f"dl.{kind}", *(tag("div", tag("dt", name), tag("dd", text)) for name, text in texts.items()))


def headlines(figures: Mapping[str, str]) -> Html:
    return terms("headlines", figures)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """A heading that starts with ">" is of a column of numbers; one with "<" is of text."""
    kinds = [".number" if heading.startswith(">") else "" for heading in header]
    head = (tag(f"th{kind}", h[1:], scope="col") for kind, h in zip(kinds, header, strict=True))
    body = (tag("tr", *(tag(f"td{k}", cell) for k, cell in zip(kinds, row, strict=True))) for row in rows)
    return tag("table", tag("thead", tag("tr", *head)), tag("tbody", *body))
