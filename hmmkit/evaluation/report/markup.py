"""HTML and SVG as trees, so that no word of a user's is ever read as markup."""

import base64
import os
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from hmmkit import __version__
from hmmkit.data.portable_names import path_shortener
from hmmkit.data.utterance import Utterance
from hmmkit.evaluation.figures import Headline, Table
from hmmkit.evaluation.report.style import STYLE

_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
_GROUPS = 100  # rows of a table

Child = Element | str | None


def tag(name: str, /, *children: Child | Iterable[Child], **attributes: object) -> Element:
    """An element. Strings are text. In attributes' names `_` stands for `-`, and `class_` for `class`."""
    element = Element(name)
    for key, value in attributes.items():
        if value is not None:
            text = f"{round(value, 2):g}" if isinstance(value, float) else str(value)
            element.set(key.rstrip("_").replace("_", "-"), text)
    for group in children:
        for child in [group] if group is None or isinstance(group, Element | str) else group:
            if isinstance(child, Element):
                element.append(child)
            elif child and len(element):
                element[-1].tail = (element[-1].tail or "") + child
            elif child:
                element.text = (element.text or "") + child
    return element


def section(title: str, *children: Child | Iterable[Child]) -> Element:
    return tag("section", tag("h2", title), *children)


def note(text: str) -> Element:
    return tag("p", text, class_="note")


def table(content: Table) -> Element:
    def row(kind: str, cells: Sequence[Child]) -> Element:
        sides = ("left" if at < content.left else None for at in range(len(cells)))
        return tag("tr", (tag(kind, cell, class_=side) for cell, side in zip(cells, sides, strict=True)))

    head, body = row("th", content.header), (row("td", cells) for cells in content.rows)
    return tag("div", tag("table", tag("thead", head), tag("tbody", body)), class_="scroll")


def group_section(groups: Table) -> Element:
    """The errors for each value of the column that the table starts with."""
    shown = groups._replace(rows=groups.rows[:_GROUPS])
    remark = note(f"The first {_GROUPS} of {len(groups.rows)}.") if shown != groups else None
    return section(f"Errors by {groups.header[0]}", remark, table(shown))


def headline_section(headlines: Iterable[Headline]) -> Element:
    boxes = (
        tag("div", tag("span", title), tag("strong", value), (tag("span", line) for line in remarks))
        for title, value, remarks in headlines
    )
    return tag("section", boxes, class_="figures")


def data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def document(
    heading: str, files: Sequence[str], utterances: Iterable[Utterance], sections: Iterable[Child]
) -> str:
    """A whole page about the hypotheses, the reference and any model that `files` name, in that order.

    Paths in it lose the folders that they share with those files or with the corpus.
    """
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"hmmkit report: {files[0]}"),
        tag("style", STYLE),
    )
    sources = note(", with ".join([f"{files[0]} against {files[1]}", *files[2:]]))
    footer = tag("footer", f"Made by hmmkit {__version__}.", class_="note")
    page = tag("html", head, tag("body", tag("h1", heading), sources, sections, footer), lang="en")
    shortened = path_shortener([*files, *_corpus_folder(utterances)])
    for element in page.iter():
        if element.tag != "style":
            element.text, element.tail = (text and shortened(text) for text in (element.text, element.tail))
    return f"<!DOCTYPE html>\n{tostring(page, encoding='unicode', method='html')}\n"


def _corpus_folder(utterances: Iterable[Utterance]) -> list[str]:
    """A file in the deepest folder that holds all the absolute ids and recordings."""
    names = [str(name) for u in utterances for name in (u.id, u.audio) if name and os.path.isabs(name)]
    try:
        return [os.path.join(os.path.commonpath([os.path.dirname(name) for name in names]), "_")]
    except ValueError:  # there are none, or they are on several drives
        return names[:1]
