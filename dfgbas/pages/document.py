"""One HTML file that needs no other, and no network."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from dfgbas.pages.markup import Markup, tag
from dfgbas.version import __version__

_HERE = Path(__file__).parent


def package_folder(name: str) -> Path:
    """Found without importing the package, which can be slow."""
    try:
        spec = find_spec(name)
    except ModuleNotFoundError:
        spec = None
    if spec is None or not spec.submodule_search_locations:
        raise OSError(f"this page needs the package {name}; install dfgbas again, with its dependencies")
    return Path(next(iter(spec.submodule_search_locations)))


def _policy(scripts: list[str]) -> Markup:
    """The browser then runs these scripts alone, and fetches nothing."""
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{each}'" for each in hashes)
    rules = f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data: blob:"
    return Markup(f'<meta http-equiv="Content-Security-Policy" content="{rules}">')


def document(title: str, lead: Sequence[Markup], sections: Mapping[str, Sequence[Markup]], credit: str = "") -> str:
    anchors = {name: f"part-{name.lower().replace(' ', '-')}" for name in sections}
    files = (package_folder("plotly") / "package_data" / "plotly.min.js", _HERE / "page.js", _HERE / "page.css")
    *scripts, style = (path.read_text(encoding="utf-8") for path in files)
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        _policy(scripts),
        Markup('<link rel="icon" href="data:,">'),
        tag("title", title),
        tag("style", Markup(style)),
    )
    body = tag(
        "body",
        tag("header", tag("h1", title), *lead),
        tag("nav", *(tag("a", name, href=f"#{anchor}") for name, anchor in anchors.items())),
        tag("main", *(tag("section", tag("h2", name), *parts, id=anchors[name]) for name, parts in sections.items())),
        tag(
            "footer",
            f"Made by dfgbas {__version__}, a research and test tool that is not certified for navigation. {credit}",
        ),
        *(tag("script", Markup(script)) for script in scripts),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
