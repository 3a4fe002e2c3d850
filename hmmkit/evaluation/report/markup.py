"""HTML and SVG as trees, so that no word of a user's is ever read as markup."""

import base64
import os
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from hmmkit import __version__
from hmmkit.data.portable_names import path_shortener
from hmmkit.data.utterance import Utterance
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


def document(heading: str, name: str, sources: str, sections: Iterable[Child], files: Iterable[str]) -> str:
    """A whole page as text. Its paths lose the folders that they share with `files`."""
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
    page, shortened = tag("html", head, body, lang="en"), path_shortener(files)
    for element in page.iter():
        if element.tag != "style":
            element.text, element.tail = (text and shortened(text) for text in (element.text, element.tail))
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"


def corpus_folder(utterances: Iterable[Utterance]) -> list[str]:
    """For `document`: a file in the deepest folder that holds all the absolute ids and recordings."""
    names = [str(name) for u in utterances for name in (u.id, u.audio) if name and os.path.isabs(name)]
    try:
        return [os.path.join(os.path.commonpath([os.path.dirname(name) for name in names]), "_")]
    except ValueError:  # there are none, or they are on several drives
        return names[:1]
