"""A guide's numbered steps, as the code blocks that they hold."""

import re
from dataclasses import dataclass

from tests.support import ROOT

GUIDES = ROOT / "docs/guides"

_FENCED = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")


@dataclass(frozen=True)
class Block:
    """A comment on the first line is the block's mark, for the reader and for the tests."""

    language: str
    text: str

    @property
    def _mark(self):
        return self.text.splitlines()[0] if self.text.startswith("#") else ""

    @property
    def is_left_out(self):
        return bool(re.match(r"# Needs (root|hardware|the network)\b", self._mark))

    @property
    def runs_until_stopped(self):
        return self._mark.endswith("until Ctrl-C")

    @property
    def lines(self):
        """The commands, with each continued line joined up."""
        return [line for line in self.text.replace("\\\n", "").splitlines() if not line.startswith("#")]


def read_steps(name):
    """The blocks of each step, by its number. No command may stand where the tests would not see it."""
    text = (GUIDES / name).read_text()
    assert not re.search(r"(?m)^( {4}|\t|~~~| +```)", _FENCED.sub("", text)), "fence each block with ``` at the margin"
    preface, *parts = re.split(r"(?m)^## (\d+)\. .*$", text)
    assert "```" not in preface
    steps = {
        int(n): [Block(*each) for each in _FENCED.findall(part)] for n, part in zip(*[iter(parts)] * 2, strict=True)
    }
    assert list(steps) == list(range(1, len(parts) // 2 + 1))
    assert {block.language for blocks in steps.values() for block in blocks} <= {"sh", "toml"}
    return steps
