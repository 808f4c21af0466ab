"""Builds a plain HTML document without scripts. Whatever is not `Markup` is written as text."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files


class Markup(str):
    """HTML that `element` has made, and that needs no further escaping."""

    __slots__ = ()


def element(name: str, /, *children: str, **attributes: str | float) -> Markup:
    """In an attribute's name, write `class_` for "class" and `text_anchor` for "text-anchor"."""
    opening = name
    for key, value in attributes.items():
        text = escape(value) if isinstance(value, str) else f"{value:.5g}"
        opening += f' {key.rstrip("_").replace("_", "-")}="{text}"'
    content = "".join(child if isinstance(child, Markup) else escape(child) for child in children)
    return Markup(f"<{opening}>{content}</{name}>")


def paragraph(text: str, style: str = "") -> Markup:
    return element("p", text, class_=style) if text else Markup()


def section(title: str, *children: str) -> Markup:
    return element("section", element("h2", title), *children)


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    lines = [element("tr", *(element("th", head) for head in heads))]
    lines += [element("tr", *(element("td", cell) for cell in row)) for row in rows]
    return element("div", element("table", *lines), class_="wide")


def document(title: str, *sections: Markup) -> str:
    style = files("edgeisvd.report").joinpath("assets/document.css").read_text("utf-8")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
{element("title", title)}
<style>{style}</style>
{element("h1", title)}
{"".join(sections)}
</html>
"""
