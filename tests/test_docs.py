"""Every link in the README and the manual leads to a file, and to a heading if it names one."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))

_FENCED_CODE = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
_INLINE_CODE = re.compile(r"`[^`\n]*`")
_HEADING = re.compile(r"^#{1,6} +(.+)", re.MULTILINE)
_LINK_TARGET = re.compile(r"\]\(([^)\s]+)")


def prose(page):
    return _FENCED_CODE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub gives to a page's headings. It numbers those that repeat."""
    titles = [re.sub(r"\]\([^)]*\)", "", title).strip().lower() for title in _HEADING.findall(prose(page))]
    counts = Counter(re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles)
    return {f"{name}-{repeat}" if repeat else name for name, count in counts.items() for repeat in range(count)}


def local_links(page):
    targets = _LINK_TARGET.findall(_INLINE_CODE.sub("", prose(page)))
    return [target for target in targets if not target.startswith(("http://", "https://", "mailto:"))]


def linked_file(page, link):
    path = link.partition("#")[0]
    return (page.parent / path).resolve() if path else page


def is_broken(page, link):
    file, anchor = linked_file(page, link), link.partition("#")[2]
    if not file.exists():
        return True
    return bool(anchor) and anchor not in anchors(file)


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    assert [link for link in local_links(page) if is_broken(page, link)] == []


def test_the_readme_links_to_every_page():
    linked = {linked_file(README, link) for link in local_links(README)}
    assert [page.name for page in MANUAL if page.resolve() not in linked] == []


def test_a_missing_file_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `[key]`, twice\n```\n# Comment\n```\n[a](#a-key-twice) [b](#comment) [c](gone.md)\n")
    assert [link for link in local_links(page) if is_broken(page, link)] == ["#comment", "gone.md"]
