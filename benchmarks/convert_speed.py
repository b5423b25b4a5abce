"""`dfgbas convert` against RTKLIB's convbin, on real logs as they are, and repeated to make longer ones."""

import gzip
import shutil
import struct
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import DFGBAS, growth_text, in_turns
from gnss_models.gps_time import SECOND_NS, WEEK_NS, to_datetime
from receiver.formats.binary import rtcm_msm, sbf, ubx
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.binary.framing import RTCM3, SBF, UBX, Framer
from tests.fuzz.framings import framed, unframed
from tests.support import DATA

LOGS = ["shanghai/rover.rtcm3.gz", "raw/100_0004_PPKRAW.bin", "galway/rover-20181004-1237.ubx.gz", "raw/log_0000.sbf"]
CONVBIN_FORMATS = {RTCM3: "rtcm3", UBX: "ubx", SBF: "sbf"}
SHORT_BYTES = 5e6
ROUNDS = 5


def later(protocol, frame, shift_ms):
    """The same frame with a later time, if it has measurements."""
    content = bytearray(unframed(frame))
    if protocol == RTCM3 and rtcm_msm.is_msm(int.from_bytes(content[:2]) >> 4):
        content[3:7] = ((int.from_bytes(content[3:7]) + (shift_ms << 2)) % 2**32).to_bytes(4)
    elif protocol == UBX and content[:2] == ubx.RAWX:
        struct.pack_into("<d", content, 2, struct.unpack_from("<d", content, 2)[0] + shift_ms / 1000)
    elif protocol == SBF and int.from_bytes(content[:2], "little") & 0x1FFF == sbf.MEAS_EPOCH:
        struct.pack_into("<I", content, 2, struct.unpack_from("<I", content, 2)[0] + shift_ms)
    else:
        return frame
    return framed(protocol, bytes(content))


def repeated(data, time_ns, copies):
    """The frames of a log, again and again, each time later by the log's length."""
    frames, length_ms = Framer().frames(data), 1000 * round((time_ns[-1] - time_ns[0]) / SECOND_NS + 1)
    return b"".join(later(*frame, copy * length_ms) for copy in range(copies) for frame in frames)


def against_convbin(title, data, protocol, first_ns, folder):
    """Both write GPS, Galileo and BeiDou, with all signals, Doppler and signal strength."""
    log = folder / "receiver.log"
    log.write_bytes(data)
    ours = [*DFGBAS, "convert", log, "--week", first_ns // WEEK_NS, "--out", folder / "ours", "--overwrite"]
    near = ["-tr", *f"{to_datetime(first_ns):%Y/%m/%d %H:%M:%S}".split()]
    content = ["-v", "3.04", "-f", "6", "-od", "-os", "-y", "R", "-y", "J", "-y", "S", "-y", "I"]
    files = ["-o", folder / "theirs.obs", "-n", folder / "theirs.nav", log]
    mine, theirs = in_turns([ours, ["convbin", "-r", CONVBIN_FORMATS[protocol], *near, *content, *files]], ROUNDS)
    epochs = [path.read_bytes().count(b"\n>") for path in (folder / "ours/receiver.obs", folder / "theirs.obs")]
    assert abs(epochs[0] - epochs[1]) <= 0.01 * epochs[1], f"the two wrote {epochs} epochs"
    print(f"  {title}, {len(data) / 1e6:.1f} MB and {epochs[0]:,} epochs: dfgbas {mine}; convbin {theirs}")
    print(f"    {mine.processor_s / theirs.processor_s:.1f} times its processor time")
    return mine


def main(folder):
    if not shutil.which("convbin") or not (DATA / "sets.toml").exists():
        sys.exit(f"This needs RTKLIB's convbin, and the real data in {DATA} (set DFGBAS_TEST_DATA).")
    for name in LOGS:
        data, decoder = (DATA / name).read_bytes(), LogDecoder()
        data = gzip.decompress(data) if name.endswith(".gz") else data
        time_ns = decoder.feed(data).table.time_ns.tolist()
        print(f"{name}, {decoder.protocol}")
        against_convbin("As it is", data, decoder.protocol, time_ns[0], folder)
        copies = round(SHORT_BYTES / len(data))
        short, long = (
            against_convbin(f"{count} times over", repeated(data, time_ns, count), decoder.protocol, time_ns[0], folder)
            for count in (copies, 10 * copies)
        )
        print(f"  Ten times the data takes {growth_text(short, long)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
