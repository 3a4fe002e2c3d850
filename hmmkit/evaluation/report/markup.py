"""HTML and SVG as trees, so that no word of a user's is ever read as markup."""

import base64
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from hmmkit import __version__
from hmmkit.evaluation.report.style import STYLE

_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"

Child = Element | str | None


def tag(name: str, /, *children: Child | Iterable[Child], **attributes: object) -> Element:
    """An element. Strings are text. In attributes' names `_` stands for `-`, and `class_` for `class`."""
    element = Element(
        name,
        {
            key.rstrip("_").replace("_", "-"): f"{round(value, 2):g}"
            if isinstance(value, float)
            else str(value)
            for key, value in attributes.items()
            if value is not None
        },
    )
    for group in children:
        for child in [group] if group is None or isinstance(group, Element | str) else group:
            if isinstance(child, Element):
                element.append(child)
            elif child and len(element):
                element[-1].tail = (element[-1].tail or "") + child
            elif child:
                element.text = (element.text or "") + child
    return element


def table(header: Sequence[Child], rows: Iterable[Sequence[Child]], *, left: int = 1) -> Element:
    """A table whose first `left` columns hold words, and the others numbers."""

    def row(kind: str, cells: Sequence[Child]) -> Element:
        return tag(
            "tr", (tag(kind, cell, class_="left" if at < left else None) for at, cell in enumerate(cells))
        )

    return tag("table", tag("thead", row("th", header)), tag("tbody", (row("td", cells) for cells in rows)))


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def figure(title: str, value: str, *remarks: str) -> Element:
    """A headline figure."""
    return tag("div", tag("span", title), tag("strong", value), (tag("span", line) for line in remarks))


def document(heading: str, name: str, sources: str, sections: Iterable[Child]) -> str:
    """A whole page as text."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"hmmkit report: {name}"),
        tag("style", STYLE),
    )
    footer = tag("footer", f"Made by hmmkit {__version__}.", class_="note")
    body = tag("body", tag("h1", heading), tag("p", sources, class_="note"), sections, footer)
    page = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    return f"<!DOCTYPE html>\n{page}\n"
