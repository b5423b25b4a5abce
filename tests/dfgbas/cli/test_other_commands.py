import json
import subprocess
import sys

import pytest

import dfgbas
from messages.framing import frame, mirror

BLOCK = frame("GBAS", 3, b"\xaa\xaa")
TEST_BLOCK = frame("GBAS", 3, b"\xaa\xaa", mbi=0xFF)


def test_inspect(cli, short):
    assert json.loads(cli("inspect", short / "aircraft.obs", "--json")[1])["epochs"] == 61
    assert "GPS signals       C1C L1C S1C C5Q L5Q S5Q" in cli("inspect", short / "aircraft.obs")[1]
    assert "GPS 48, Galileo 72" in cli("inspect", short / "broadcast.nav")[1]
    assert cli("inspect", short / "trial.toml")[0] == cli("inspect", short)[0] == 2


@pytest.mark.parametrize(
    "content",
    [
        BLOCK + TEST_BLOCK,
        mirror(BLOCK + TEST_BLOCK),
        f"# two blocks\r\n{BLOCK.hex(' ')}\r\n\r\n0x{mirror(TEST_BLOCK).hex()}\r\n".encode("utf-16"),
    ],
)
def test_decode_takes_bytes_or_hex_in_either_order(cli, tmp_path, content):
    (tmp_path / "blocks").write_bytes(content)
    status, out, _ = cli("decode", tmp_path / "blocks")
    assert (status, [json.loads(line)["mbi"] for line in out.splitlines()]) == (0, [0xAA, 0xFF])


def test_decode_goes_on_after_a_bad_crc_and_says_so(cli):
    status, out, err = cli("decode", "--hex", (BLOCK[:-1] + bytes([BLOCK[-1] ^ 1]) + BLOCK).hex())
    assert [json.loads(line).get("error") for line in out.splitlines()] == ["the CRC does not match", None]
    assert (status, "CRC" in err) == (2, True)


@pytest.mark.parametrize(
    ("digits", "message"),
    [
        ("", "no hex digits"),
        ("5", "even number"),
        ("zz", "even number"),
        ("1234" * 9, "not the start"),
        (BLOCK[:-1].hex(), "header says 12"),
    ],
)
def test_decode_names_what_is_wrong(cli, digits, message):
    status, _, err = cli("decode", "--hex", digits)
    assert (status, message in err) == (2, True), err


def test_simulate_keeps_earlier_files_and_takes_a_seed(cli, short, tmp_path):
    simulate = ("simulate", short / "scenario.toml", "--out", tmp_path)
    assert cli(*simulate)[0] == 0
    assert (tmp_path / "aircraft.obs").read_bytes() == (short / "aircraft.obs").read_bytes()
    assert cli(*simulate)[0] == 0
    assert cli(*simulate, "--seed", 2)[0] == 2
    assert (tmp_path / "aircraft.obs").read_bytes() == (short / "aircraft.obs").read_bytes()
    (tmp_path / "truth.pos").write_text("mine")
    assert "truth.pos exists already, and is not what" in cli(*simulate)[2]
    assert ((tmp_path / "truth.pos").read_text(), list(tmp_path.glob(".*"))) == ("mine", [])
    assert cli(*simulate, "--seed", 2, "--overwrite")[0] == 0
    assert (tmp_path / "aircraft.obs").read_bytes() != (short / "aircraft.obs").read_bytes()


def test_help_loads_no_numpy():
    code = "import sys, dfgbas.cli.main; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_the_public_names():
    assert [getattr(dfgbas, name).__name__ for name in dfgbas.__all__] == [
        "InputError",
        "NoSolutionError",
        "Reference",
        "replay",
    ]
