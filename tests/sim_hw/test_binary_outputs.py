"""What the simulated receivers send, read back by our decoders, by pyubx2 and by convbin."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pyubx2 import ERR_RAISE, UBXReader

from gnss_models.constellations import Band, System, system_of
from gnss_models.gps_time import SECOND_NS, WEEK_NS
from gnss_models.signals import SPEED_OF_LIGHT_M_S
from receiver.formats.binary.decoder import LogDecoder
from receiver.formats.signal_choice import choose_signals
from receiver.formats.sources import load_navigation
from receiver.observations import HALF_CYCLE, LOSS_OF_LOCK, is_p_code
from receiver.settings import ReceiverSettings
from receiver.tracking.slips import SlipDetector
from sim_hw.sbf_output import SbfOutput
from sim_hw.ubx_output import UbxOutput
from tests.receiver.formats.binary.log_support import (
    WEEK,
    assert_same_values,
    convbin,
    decode,
    identity,
    three_ephemerides,
)
from tests.support import WAVELENGTH_M, lose, read_all, world

both = pytest.mark.parametrize("output", [UbxOutput, SbfOutput])


def read_back(frames):
    return choose_signals(LogDecoder().feed(b"".join(frames)).table)


def eventful(interval_s=1):
    block = world(duration_s=20, interval_s=interval_s).aircraft
    block.flags[Band.L1, [3, 4, 9], 0] = LOSS_OF_LOCK
    block.flags[Band.L5, 5:8, 1] = HALF_CYCLE
    block.flags[Band.L5, 6, 1] |= LOSS_OF_LOCK
    block.carrier_m[Band.L5, 10:12, 2] = np.nan
    lose(block, slice(7, 9), 3)
    lose(block, slice(2, 4), 4, Band.L1)
    lose(block, 13)
    block.code_m[Band.L5, 15, 5] += 1000
    block.tracking[np.isnan(block.code_m)] = 0
    return block


@both
@pytest.mark.parametrize("interval_s", [1, 0.1])
def test_values_flags_and_gaps_survive(output, interval_s):
    block = eventful(interval_s)
    back = read_back(output().epochs(block))
    np.testing.assert_array_equal(back.time_ns, block.time_ns)
    np.testing.assert_array_equal(back.flags, block.flags)
    np.testing.assert_array_equal(back.tracking, block.tracking)
    np.testing.assert_allclose(back.code_m, block.code_m, rtol=0, atol=0.00051)
    np.testing.assert_array_equal(np.isnan(back.carrier_m), np.isnan(block.carrier_m))
    cycles = (back.carrier_m - block.carrier_m) / WAVELENGTH_M[:, None, None]
    assert np.nanmax(np.abs(cycles - np.rint(cycles[:, :1]))) < 0.001


@both
def test_block_size_changes_no_byte(output):
    block, sender = eventful(), output()
    singly = [
        frame for epoch in range(len(block) + 1) for frame in sender.epochs(block.select(slice(epoch, epoch + 1)))
    ]
    assert singly == output().epochs(block)


@both
def test_a_loss_of_lock_outlives_the_loss_of_its_frame(output):
    frames = output().epochs(eventful())
    assert read_back(frames[:9] + frames[10:]).flags[Band.L1, 8:11, 0].tolist() == [0, LOSS_OF_LOCK, 0]


def test_sbf_flags_a_carrier_that_leaves_its_range():
    block = world(duration_s=20).aircraft
    block.carrier_m[Band.L1, 10:, 0] += 5000
    assert np.argwhere(read_back(SbfOutput().epochs(block)).flags).tolist() == [[Band.L1, 10, 0]]


def test_sbf_moves_the_ranges_with_a_tag_that_it_must_round():
    block = world(duration_s=20).aircraft
    back = read_back(SbfOutput().epochs(replace(block, time_ns=block.time_ns - 1000)))
    np.testing.assert_array_equal(back.time_ns, block.time_ns)
    np.testing.assert_allclose(back.code_m, block.code_m + SPEED_OF_LIGHT_M_S * 1e-6, rtol=0, atol=0.00051)


@both
def test_real_data_with_a_clock_step_restarts_no_filter(data, output):
    block, _ = read_all(data / "upc" / "UPC20770.11o.gz")
    back = read_back(output().epochs(block))
    before, after = (SlipDetector(ReceiverSettings()).process(b, np.full(len(b.sats), Band.L2)) for b in (block, back))
    assert before.clock_steps == 1
    np.testing.assert_allclose(after.carrier_step_m, before.carrier_step_m, rtol=0, atol=0.0005)
    np.testing.assert_allclose(after.code_step_m, before.code_step_m, rtol=0, atol=0.0005)
    assert set(is_p_code(back.tracking[Band.L2][~np.isnan(back.code_m[Band.L2])])) == {output is SbfOutput}


@both
@pytest.mark.parametrize("record", three_ephemerides())
def test_an_ephemeris_is_delivered_once_and_again_when_its_health_changes(output, record):
    sender, block = output(), world(duration_s=20).aircraft
    epochs, sick = sender.epochs(block), replace(record, healthy=False)
    sent = [sender.ephemeris(each, int(block.time_ns[0])) for each in (record, record, sick, sick, record)]
    found, _ = decode(*(part for pair in zip(epochs, sent, strict=False) for part in pair))
    assert list(map(identity, found.ephemerides)) == list(map(identity, (record, sick, record)))
    assert [each.transmit_ns for each in found.ephemerides] == block.time_ns[[0, 2, 4]].tolist()


@both
@pytest.mark.parametrize("record", three_ephemerides())
@pytest.mark.parametrize(("toe_s", "sent_s"), [(0, -3600), (-720, 600)])
def test_ephemerides_around_the_end_of_the_week(output, record, toe_s, sent_s):
    toe_ns, sent_ns = (WEEK * WEEK_NS + seconds * SECOND_NS for seconds in (toe_s, sent_s))
    record = replace(record, toe_ns=toe_ns, toc_ns=toe_ns)
    found, _ = decode(output().ephemeris(record, sent_ns), gps_week=WEEK)
    assert list(map(identity, found.ephemerides)) == [identity(record)]


def test_a_gps_ephemeris_before_the_first_ubx_epoch_waits_for_its_week():
    gps, block, decoder = three_ephemerides()[0], world(duration_s=20).aircraft, LogDecoder()
    assert decoder.feed(UbxOutput().ephemeris(gps, int(block.time_ns[0]))).navigation.ephemerides == []
    (record,) = decoder.feed(UbxOutput().epochs(block)[0]).navigation.ephemerides
    assert (identity(record), record.transmit_ns) == (identity(gps), block.time_ns[0])


def test_real_ephemerides_are_the_same_by_ubx_and_by_sbf(data):
    records = load_navigation([data / "upc" / "brdc0770.11n"], print).ephemerides
    for record in records:
        week = record.toe_ns // WEEK_NS
        by_ubx, by_sbf = (
            decode(o().ephemeris(record, record.toe_ns), gps_week=week)[0] for o in (UbxOutput, SbfOutput)
        )
        assert by_ubx.ephemerides == by_sbf.ephemerides
        assert identity(by_ubx.ephemerides[0]) == identity(record)
    assert len(records) > 100


@pytest.mark.parametrize(("output", "galileo"), [(UbxOutput, 1), (SbfOutput, 1), (SbfOutput, 2)])
def test_convbin_reads_it(rtklib, tmp_path, output, galileo):
    block, sender = world(duration_s=20).aircraft, output()
    # RTKLIB 2.4.3 knows neither L5 nor F/NAV in UBX, so that gets L2 and E5b as well.
    for values in block.arrays if output is UbxOutput else ():
        for system, band in ((System.GPS, Band.L2), (System.GALILEO, Band.E5B)):
            values[band][:, system_of(block.sats) == system] = values[Band.L5][:, system_of(block.sats) == system]
    records = [three_ephemerides()[index] for index in (0, galileo)]
    first, *rest = sender.epochs(block)
    data = b"".join([first, *(sender.ephemeris(record, int(block.time_ns[0])) for record in records), *rest])
    mine, decoder = decode(data)
    theirs = convbin(data, decoder.protocol, tmp_path)
    assert theirs.time_ns == block.time_ns.tolist()
    assert_same_values(mine, theirs, lambda key: key[2][0] in "CL" and (output is SbfOutput or key[2][1] != "5"))
    assert list(map(identity, theirs.ephemerides)) == list(map(identity, records))


def test_pyubx2_reads_it():
    block, sender = eventful().select(slice(3, 7)), UbxOutput()
    data = b"".join([*sender.epochs(block), *(sender.ephemeris(e, int(block.time_ns[0])) for e in three_ephemerides())])
    messages = [message for _, message in UBXReader(io.BytesIO(data), quitonerror=ERR_RAISE)]
    for epoch, rawx in enumerate(messages[: len(block)]):
        assert rawx.week * WEEK_NS + round(rawx.rcvTow * SECOND_NS) == block.time_ns[epoch]
        assert rawx.numMeas == np.count_nonzero(~np.isnan(block.code_m[:, epoch]))
        for number in range(1, rawx.numMeas + 1):
            names = ("gnssId", "svId", "sigId", "prMes", "cpMes", "locktime", "halfCyc")
            system, prn, signal, code_m, cycles, lock_ms, whole = (getattr(rawx, f"{n}_{number:02d}") for n in names)
            band = {(0, 0): Band.L1, (0, 7): Band.L5, (2, 0): Band.L1, (2, 4): Band.L5}[system, signal]
            cell = band, epoch, block.sats.tolist().index(18 * system + prn - 1)
            assert (code_m, cycles) == (block.code_m[cell], block.carrier_m[cell] / WAVELENGTH_M[band])
            assert LOSS_OF_LOCK * (lock_ms == 0) + HALF_CYCLE * (not whole) == block.flags[cell]
    pages = [(message.gnssId, message.sigId, message.numWords) for message in messages[len(block) :]]
    assert pages == [(0, 0, 10)] * 3 + [(2, 1, 9)] * 6 + [(2, 3, 8)] * 4
