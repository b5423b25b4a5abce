"""One damaged line, frame or time tag, anywhere in a file, costs little and never misleads."""

import os
import random
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import dfgbas
from ground_station.monitors.time_tag import TimeTagScreen
from receiver.formats.sources import ObservationStream, load_navigation
from sim_hw.playback import receiver_output
from sim_hw.sbf_output import SbfOutput
from sim_hw.ubx_output import UbxOutput
from tests.support import END_OF_TIME_NS, column, read_csv, world

SEEDS = range(int(os.environ.get("DFGBAS_DAMAGE_SEEDS", "6")))
RESTART_EPOCHS = 11  # until a restarted filter and its monitors give ranges again
TAG_ERRORS_S = (0.001, 0.002, 0.02, 0.3, 1, 2, 18, 60, 3600, 86_400, 604_800)


def _retyped(line, chance, characters):
    place = chance.randrange(len(line) - 1)
    return line[:place] + chance.choice(characters).encode("latin-1") + line[place + 1 :]


def _other_digit(line, chance):
    place = chance.choice([found.start() for found in re.finditer(rb"\d", line)])
    return line[:place] + b"%d" % ((int(line[place : place + 1]) + chance.randrange(1, 10)) % 10) + line[place + 1 :]


LINE_DAMAGE = {
    "lost": lambda line, _: b"",
    "doubled": lambda line, _: line * 2,
    "cut": lambda line, chance: line[: chance.randrange(len(line))] + b"\n",
    "joined": lambda line, _: line[:-1],
    "garbled": lambda line, chance: _retyped(line, chance, "*x>- .\xff\n"),
    "digit": _other_digit,
}


@pytest.fixture
def check(short, tmp_path):
    """Replays with this content in place of one receiver's file, and compares with the clean replay."""

    def run(name, content):
        for each in short.glob("*.*"):
            (tmp_path / each.name).write_bytes(content if each.name == name else each.read_bytes())
        errors = dfgbas.replay(config=tmp_path / "trial.toml", out=tmp_path / "out", overwrite=True, report=False)
        return errors["figures"]["errors"], read_csv(tmp_path / "out/solution.csv")

    def compare(name, clean, damaged):
        (_, expected), (errors, rows) = run(name, clean), run(name, damaged)
        assert len(rows) >= len(expected) - 1
        solved, solved_when_clean = (np.isfinite(column(each, "x_m")).sum() for each in (rows, expected))
        assert solved >= solved_when_clean - 1 - RESTART_EPOCHS
        assert errors["beyond_vpl"] == errors["beyond_lpl"] == 0

    return compare


def any_receiver(chance):
    return chance.choice(["aircraft.obs", "aircraft.obs", "reference1.obs"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", LINE_DAMAGE)
def test_one_line(check, short, kind, seed):
    chance = random.Random(f"{kind} {seed}")
    name = any_receiver(chance)
    lines = (clean := (short / name).read_bytes()).splitlines(keepends=True)
    epoch_lines = [number for number, line in enumerate(lines) if line.startswith(b">")]
    number = chance.choice(epoch_lines if seed % 2 else range(epoch_lines[0], len(lines)))
    lines[number] = LINE_DAMAGE[kind](lines[number], chance)
    check(name, clean, b"".join(lines))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("protocol", ["ubx", "sbf"])
def test_one_frame(check, short, protocol, seed):
    chance = random.Random(seed)
    name = any_receiver(chance)
    stream, ephemerides = ObservationStream([short / name], print), load_navigation([short / "broadcast.nav"], print)
    clean = b"".join(data for _, data in receiver_output(stream, ephemerides.ephemerides, protocol))
    place, count = chance.randrange(len(clean)), chance.randrange(1, 8)
    check(name, clean, clean[:place] + chance.randbytes(chance.choice((0, count))) + clean[place + count :])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("output", [UbxOutput, SbfOutput])
def test_one_time_tag(check, short, output, seed):
    chance = random.Random(f"{output.__name__} {seed}")
    name = any_receiver(chance)
    block = ObservationStream([short / name], print).take_before(END_OF_TIME_NS)
    time_ns = block.time_ns.copy()
    place = chance.choice([0, 1, len(block) - 1, *chance.sample(range(len(block)), 6)])
    time_ns[place] += chance.choice((-1, 1)) * round(chance.choice(TAG_ERRORS_S) * 1e9)
    check(name, *(b"".join(output().epochs(each)) for each in (block, replace(block, time_ns=time_ns))))


@pytest.mark.parametrize("error_s", [0.001, -0.01, 0.3])
@pytest.mark.parametrize("epochs", [1, 100])
@pytest.mark.parametrize("wrong", [1, 2])
def test_wrong_tags_that_reach_the_ground_are_not_taken_for_a_moved_antenna(error_s, epochs, wrong):
    """As live, where no later epoch can show it up."""
    sim = world(duration_s=60, airport={"receivers": 1})
    block = replace(sim.references[0], time_ns=sim.references[0].time_ns.copy())
    block.time_ns[30 : 30 + wrong] += round(error_s * 1e9)
    sim.references = [block.select(slice(1))]
    station, _ = sim.ground()
    channels = [station.process([block.select(slice(k, k + epochs))]).channels for k in range(1, 61, epochs)]
    assert station.findings.warnings() == [
        f"reference 1: epochs passed over, as their time tags do not fit their ranges: {wrong}"
    ]
    assert (channels[-1][0].exclusion[-1] == 0).sum() > 10


def replay_with_reference(short, folder, header, epochs):
    """The summary of a replay whose only reference has these epochs."""
    (folder / "changed.obs").write_bytes(b"> ".join([header, *epochs]))
    trial = tomllib.loads((short / "trial.toml").read_text())
    reference = dfgbas.Reference(folder / "changed.obs", trial["reference"][0]["ecef_m"])
    return dfgbas.replay(config=short / "trial.toml", references=[reference], out=folder / "out", report=False)


@pytest.mark.parametrize("kept_lines", [1, 4])
def test_lost_lines_that_put_the_next_epoch_under_a_references_tag_cost_only_those_two(short, tmp_path, kept_lines):
    header, *epochs = (short / "reference1.obs").read_bytes().split(b"> ")
    first, second = (each.splitlines(keepends=True) for each in epochs[30:32])
    epochs[30:32] = [b"".join(first[:kept_lines] + second[kept_lines:])]
    figures = replay_with_reference(short, tmp_path, header, epochs)["figures"]
    assert (figures["status"]["no_solution"], figures["fault_exclusions"]) == (0, {})


@pytest.mark.parametrize(("wrong", "minute"), [(1, b"11 59"), (3, b"11 00")])
def test_a_references_first_tags_that_are_early_cost_only_themselves(short, tmp_path, wrong, minute):
    header, *epochs = (short / "reference1.obs").read_bytes().split(b"> ")
    epochs[:wrong] = [each.replace(b"12 00", minute, 1) for each in epochs[:wrong]]
    summary = replay_with_reference(short, tmp_path, header, epochs)
    assert (summary["figures"]["status"]["no_solution"], summary["figures"]["fault_exclusions"]) == (wrong, {})
    assert "out of step with the rest" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("pattern", "left", "told"),
    [
        (rb"(?m)^(E\d\d).*", rb"\1", "has Galileo in only 25% of its epochs"),
        (rb"(?m)^(G\d\d.{48}).*", rb"\1", "has a second frequency of GPS in only 25% of its epochs"),
    ],
)
def test_signals_that_a_receiver_loses_on_the_way_are_named(short, tmp_path, pattern, left, told):
    header, *epochs = (short / "reference1.obs").read_bytes().split(b"> ")
    epochs[15:] = [re.sub(pattern, left, each) for each in epochs[15:]]
    assert f"{tmp_path / 'changed.obs'} {told}" in replay_with_reference(short, tmp_path, header, epochs)["warnings"]


def test_one_bad_code_in_slow_data_is_not_taken_for_a_wrong_tag():
    clean = world(duration_s=3000, interval_s=30, airport={"receivers": 1}).references[0]
    block, screen = clean.copy(), TimeTagScreen()
    block.code_m[:, ::5, np.nanargmax(block.cn0_db_hz[0, 50])] += 100
    assert len(screen.process(block)) == len(clean)


def test_raim_on_galileo_alone_says_why_it_gives_no_guidance(short, tmp_path):
    settings = {"receiver": {"constellations": ["Galileo"]}}
    summary = dfgbas.replay(config=short / "trial.toml", mode="raim", settings=settings, out=tmp_path, report=False)
    assert "mode raim has only Galileo" in " ".join(summary["warnings"])
