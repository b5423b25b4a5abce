"""Reads a report as a browser would be given it."""

import json
from html.parser import HTMLParser

VOID = ("meta", "link")


class Report(HTMLParser):
    """`text`, `rows` and `plots` are by the id of any element around them."""

    def __init__(self, folder):
        super().__init__()
        self.text, self.rows, self.plots, self.tags, self._open = {"": ""}, {}, {}, set(), []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, name, attributes):
        self.tags.add(name)
        if name not in VOID:
            self._open.append((name, dict(attributes).get("id")))
        if name in ("tr", "td", "th") and (table := self._open[-3 if name == "tr" else -4][1]):
            rows = self.rows.setdefault(table, [])
            rows.append([]) if name == "tr" else rows[-1].append("")

    def handle_endtag(self, name):
        assert self._open.pop()[0] == name

    def handle_data(self, data):
        names, ids = [name for name, _ in self._open], [each for _, each in self._open if each]
        if names[-2:] == ["figure", "script"]:
            self.plots[ids[-1]] = json.loads(data)
        elif not {"script", "style"} & set(names):
            for each in ["", *ids]:
                self.text[each] = self.text.get(each, "") + data + " "
            if ids and ids[-1] in self.rows:
                self.rows[ids[-1]][-1][-1] += data

    def table(self, name):
        header, *rows = self.rows[name]
        return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}

    def trace(self, plot, name):
        return next(each for each in self.plots[plot]["data"] if each.get("name") == name)

    def stanford(self, plot):
        labels = (
            each["text"].removesuffix("</b>").rpartition("<br><b>")
            for each in self.plots[plot]["layout"]["annotations"]
        )
        return {region.replace("<br>", " "): int(count.replace(",", "")) for region, _, count in labels}

    @property
    def verdict(self):
        cards = ("accuracy", "integrity", "continuity", "availability")
        return [next(word for word in ("Met", "Not met", "Not judged") if word in self.text[card]) for card in cards]
