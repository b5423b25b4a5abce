"""How fast oversized input is refused: whole processes under a memory cap, against a look at a tiny good file.

Needs a POSIX system with sparse files. Exit status is 1 if any case is not refused cleanly within 2 s.
"""

import bz2
import gzip
import io
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
import zlib
from pathlib import Path

import ncompress

MB, GB = 10**6, 10**9
MEMORY_BYTES, LONGEST_S = GB, 2.0


def record(text, label):
    return f"{text:<60}{label}\n".encode()


VERSION = record("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
END, COMMENT = record("", "END OF HEADER"), record("nothing to say", "COMMENT")
HEADER = VERSION + record("G    2 C1C L1C", "SYS / # / OBS TYPES") + END
EPOCH = b"> 2026 03 02 12 00  0.0000000  0  1\nG01  21000000.000   110000000.000\n"
NAV_HEADER = VERSION.replace(b"OBSERVATION DATA", b"N: GNSS NAV DATA") + END
CRINEX = record("3.0                 COMPACT RINEX FORMAT", "CRINEX VERS   / TYPE")
UBX_FRAME = b"\xb5\x62\x0a\x04\x00\x00\x0e\x34"
FILLS = {"zeros": b"\0", "newlines": b"\n", "comments": COMMENT}


def repeated(text, size_bytes):
    return text * (size_bytes // len(text))


def members(pack, start, text):
    """5 GB once unpacked."""
    return pack(start) + pack(repeated(text, MB)) * 5000


def zipped(start, text):
    """4 GB once unpacked. One flushed deflate block is repeated, and stored under a header that says it is packed."""
    packer, buffer, fill = zlib.compressobj(wbits=-15), io.BytesIO(), repeated(text, MB)
    first, block = (packer.compress(each) + packer.flush(zlib.Z_FULL_FLUSH) for each in (start, fill))
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("day.obs", first + block * 4000 + packer.flush())
        member = archive.infolist()[0]
        member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, len(start) + 4000 * len(fill)
    return buffer.getvalue()


def lzw_of_one_byte(byte):
    """5 GB once unpacked. In the table that one byte fills, each code is one longer than the last."""
    bits = count = 0
    for code in [byte, *range(257, 512)]:
        bits, count = bits | code << count, count + 9
    parts = [bits.to_bytes(count // 8, "little")]
    for width in range(10, 17):
        codes = "".join(f"{code:0{width}b}" for code in reversed(range(1 << width - 1, 1 << width)))
        parts.append(int(codes, 2).to_bytes(len(codes) // 8, "little"))
    return b"\x1f\x9d\x90" + b"".join(parts) + b"\xff\xff" * 45_000


def cases():
    """Name, command, content, and the size to which a sparse tail of zeros brings it."""
    inspect, truth = "inspect {}", "replay --config good/trial.toml --truth {} --out out"
    nav, config = "replay --config good/trial.toml --nav {} --out out", "replay --config {} --out out"
    yield "one line of 2 GB", inspect, b"", 2 * GB
    yield "the same as a rover's epoch", "replay --config good/trial.toml --rover {} --out out", HEADER + EPOCH, 2 * GB
    yield "the same in UTF-16", inspect, HEADER.decode().encode("utf-16"), 2 * GB
    yield "the same in Hatanaka", inspect, CRINEX, 2 * GB
    for name, text in FILLS.items():
        yield f"gzip of 5 GB of {name}", inspect, members(gzip.compress, HEADER, text), 0
        yield f"bzip2 of 5 GB of {name}", inspect, members(bz2.compress, HEADER, text), 0
        yield f"zip of 4 GB of {name}", inspect, zipped(HEADER, text), 0
    yield ".Z of 5 GB of zeros", inspect, lzw_of_one_byte(0), 0
    yield ".Z of 5 GB of newlines", inspect, lzw_of_one_byte(10), 0
    yield ".Z of 50 MB of comments", inspect, ncompress.compress(HEADER + repeated(COMMENT, 50 * MB)), 0
    yield "gzip of 5 GB of one epoch", inspect, members(gzip.compress, HEADER, EPOCH), 0
    yield "gzip of 5 GB of Hatanaka", inspect, members(gzip.compress, CRINEX, b"\n"), 0
    yield "gzip padded to 2 GB", inspect, gzip.compress(HEADER), 2 * GB
    yield "endless header", inspect, VERSION + repeated(record("here", "MARKER NAME"), 5 * MB), 2 * GB
    yield "endless blank lines", inspect, HEADER + b"\n" * 5 * MB, 2 * GB
    yield "UBX frame, then 2 GB of zeros", "convert {} --out out", UBX_FRAME, 2 * GB
    yield "UBX frame, then false starts", inspect, UBX_FRAME + repeated(b"$@\xd3\x03", 5 * MB), 0
    yield "navigation file of 2 GB", nav, NAV_HEADER, 2 * GB
    yield "trial of 5 GB", config, b"format = 1\n", 5 * GB
    yield "scenario nested 100,000 deep", "simulate {} --out out", b"seed = " + b"[" * 100_000, 0
    yield "fault key of 100,000 parts", "replay --config good/trial.toml --inject {} --out out", b"a." * 100_000, 0
    yield "truth of 10 GB", truth, b"gps_week,tow_s,x_m,y_m,z_m\n", 10 * GB
    yield "truth with a line of 2 GB", truth, b"% program\n", 2 * GB
    yield (
        "almanac of 2 GB",
        "study availability --site=0,0 --constellation {}",
        b"Time of Applicability(s): 0\n",
        2 * GB,
    )
    yield "duct profile of 2 GB", "study anomalies --profile {} --out out", b"height_m\n", 2 * GB
    yield "message log of 10 GB", "decode {}", b"dfgbas message log 1\n", 10 * GB
    yield "message log of 2 GB of zeros", "decode {}", b"dfgbas message log 1\n", 2 * GB
    yield "summary.json of 2 GB", "report case --out out", b"{", 2 * GB
    for kind, make in {
        "folder": Path.mkdir,
        "pipe": os.mkfifo,
        "/dev/zero": lambda p: p.symlink_to("/dev/zero"),
    }.items():
        yield f"{kind} as data", inspect, make, 0
        yield f"{kind} as settings", config, make, 0


def run(folder, command):
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))

    started_s, words = time.perf_counter(), [sys.executable, "-m", "dfgbas", *command.split()]
    try:
        done = subprocess.run(words, cwd=folder, capture_output=True, text=True, preexec_fn=cap_memory, timeout=10)
    except subprocess.TimeoutExpired:
        return -1, time.perf_counter() - started_s, "no end"
    return done.returncode, time.perf_counter() - started_s, done.stderr


def main():
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # An installed package has its bytecode, so compiling must not be timed.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")
        (folder / "tiny.obs").write_bytes(HEADER + EPOCH)
        (folder / "good.toml").write_text("duration_s = 10\n[airport]\nreceivers = 1\n")
        assert run(folder, "simulate good.toml --out good")[0] == 0
        status, base_s, _ = sorted(run(folder, "inspect tiny.obs") for _ in range(3))[1]
        print(f"{'case':32}{'status':>6}{'seconds':>9}{'ratio':>7}  message")
        print(f"{'a tiny good file':32}{status:6}{base_s:9.2f}{1:7.1f}")
        (folder / "case").mkdir()
        for case, command, content, size_bytes in cases():
            path = folder / "case" / ("summary.json" if command.startswith("report") else "input")
            if callable(content):
                content(path)
            else:
                path.write_bytes(content)
                os.truncate(path, max(size_bytes, len(content)))
            status, seconds, message = run(folder, command.format(path.relative_to(folder)))
            is_clean = status == 2 and path.name in message and "Traceback" not in message
            is_good = is_clean and seconds < LONGEST_S and not (folder / "out").exists()
            failures += not is_good
            cause = message.strip().rpartition(path.name)[2].lstrip(":, ")
            print(f"{case:32}{status:6}{seconds:9.2f}{seconds / base_s:7.1f}  {'' if is_good else 'FAILED: '}{cause}")
            (path.rmdir if path.is_dir() else path.unlink)()
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
