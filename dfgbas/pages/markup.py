"""HTML and XML in which text stays text: only what `tag` made goes in unescaped."""

import html
import re
from collections.abc import Iterable, Sequence

# XML forbids most of these, and a file name that is not UTF-8 arrives with surrogates.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


class Markup(str):
    pass


def escaped(content: object) -> str:
    return content if isinstance(content, Markup) else html.escape(_UNWRITABLE.sub("?", str(content)))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """A child that is None is left out. Write `class` as `class_`."""
    named = "".join(f' {key.rstrip("_")}="{escaped(str(value))}"' for key, value in attributes.items())
    return Markup(f"<{name}{named}>{''.join(escaped(child) for child in children if child is not None)}</{name}>")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], **attributes: object) -> Markup:
    """The first cell of each row names it."""
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = (tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("div", tag("table", head, tag("tbody", *body), **attributes), class_="scrolls")


def number(value: float | None, decimals: int = 2) -> str:
    return "\N{EN DASH}" if value is None else f"{value:,.{decimals}f}"
