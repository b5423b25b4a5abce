"""`dfgbas study faults`: each fault at a small, a marginal and a large size, against the monitors."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from dfgbas.settings.toml_tables import build_settings, merged
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.flights import MODES, Flight, longest_run
from dfgbas.studies.common.tables import markdown_table
from gnss_models.arrays import zero_nan
from gnss_models.constellations import SAT_NAMES
from gnss_models.gps_time import SECOND_NS
from receiver.events import Event
from sim_hw.faults import Faults
from sim_hw.scenario import AirportSettings, FlightSettings, Scenario

START_S, DURATION_S, INTERVAL_S = 300, 900, 0.5
# Constellations, reference receivers and hour of the day.
SKIES = ((("GPS", "Galileo"), 4, 12), (("GPS",), 4, 19), (("GPS",), 2, 3))

# They follow from a monitor's verdict, and are not one.
_CONSEQUENCES = ("invalid_correction", "no_correction", "satellite_fault", "receiver_fault", "iono_monitor_settling")


@dataclass(frozen=True)
class FaultCase:
    title: str
    kind: str
    fields: Mapping[str, Any]
    size_key: str
    unit: str
    sizes: tuple[float, float, float]


_AIR, _ONE = {"receiver": "rover", "satellite": "?"}, {"receiver": "reference1"}
_FRONT = {"width_km": 200, "speed_m_s": 500, "direction_deg": 90, "start_km": -300, "onset_s": START_S}
CASES = (
    FaultCase("Front at 500 m/s", "front", _FRONT, "gradient_m_per_km", "m/km", (0.001, 0.015, 0.4)),
    FaultCase(
        "Ionosphere ramp, air", "iono_ramp", _AIR | {"duration_s": 70}, "rate_m_s", "m/s", (0.0005, 0.003, 0.028)
    ),
    FaultCase("Code step, air", "code_error", _AIR, "step_m", "m", (1, 3.5, 50)),
    FaultCase("Code ramp, air", "code_error", _AIR, "rate_m_s", "m/s", (0.005, 0.03, 1)),
    FaultCase("Code step, one reference", "code_error", _AIR | _ONE, "step_m", "m", (0.5, 3, 50)),
    FaultCase("Code ramp, satellite", "code_error", _AIR | {"receiver": "all"}, "rate_m_s", "m/s", (0.005, 0.04, 1)),
    FaultCase("L1 slip, air", "cycle_slip", _AIR, "l1_cycles", "cycles", (0.1, 1, 1000)),
    FaultCase("L1 slip, one reference", "cycle_slip", _AIR | _ONE, "l1_cycles", "cycles", (0.1, 0.2, 1000)),
    FaultCase(
        "Satellite clock", "clock_acceleration", {"satellite": "?"}, "acceleration_m_s2", "m/s2", (0.0001, 0.02, 1)
    ),
    FaultCase("Ephemeris, along track", "ephemeris_error", {"satellite": "?"}, "along_m", "m", (50, 240, 20_000)),
    FaultCase("Reference bias over 300 s", "receiver_bias", _ONE | {"rise_s": 300}, "bias_m", "m", (0.3, 1.5, 20)),
    FaultCase("Antenna raised over 60 s", "antenna_moved", _ONE | {"rise_s": 60}, "up_m", "m", (0.3, 4, 30)),
    FaultCase("Multipath, one reference", "multipath", _ONE, "amplitude_m", "m", (0.2, 1.3, 10)),
    FaultCase("Signal fade, ground", "signal_fade", _AIR | {"receiver": "ground"}, "loss_db", "dB", (5, 17, 30)),
    FaultCase("Link outage", "link_outage", {}, "duration_s", "s", (2, 4, 60)),
)


@cache
def _flight(constellations: tuple[Any, ...], receivers: int, hour: int) -> tuple[Flight, str]:
    """A slow final approach, and the satellite that weighs most in its height."""
    slow = FlightSettings(speed_m_s=10, final_m=10.0 * DURATION_S)
    flight = Flight.simulate(
        Scenario(
            duration_s=DURATION_S,
            interval_s=INTERVAL_S,
            start=datetime(2026, 3, 2, hour),
            constellations=constellations,
            airport=AirportSettings(receivers=receivers),
            flight=slow,
        )
    )
    trial = flight.trial({})
    weight = np.abs(
        flight.fly(trial, flight.store(trial), ["gast-d"])["gast-d"].s_vertical[round(START_S / INTERVAL_S)]
    )
    return flight, SAT_NAMES[flight.aircraft.sats[np.nanargmax(weight)]]


def _first_verdict(events: list[Event], clean: list[Event], start_ns: int) -> Event | None:
    usual = {(event.source, event.reason, event.satellite) for event in clean if event.time_ns >= start_ns}
    news = [
        event
        for event in events
        if event.time_ns >= start_ns and event.state == "raised" and event.kind != "notice"
        if event.reason not in _CONSEQUENCES and (event.source, event.reason, event.satellite) not in usual
    ]
    return min(news, key=lambda event: event.time_ns, default=None)


def _run_case(task: tuple[FaultCase, float, Mapping[str, Any]]) -> dict[str, Any]:
    case, size, settings = task
    row: dict[str, Any] = {
        "fault": case.title,
        "size": size,
        "unit": case.unit,
        "worst_ratio": 0.0,
        "unannounced_s": 0.0,
    }
    for sky in SKIES:
        flight, satellite = _flight(*sky)
        fields = {key: satellite if value == "?" else value for key, value in case.fields.items()}
        fields |= {case.size_key: size} | ({} if case.kind == "front" else {"start_s": START_S})
        # No approach, so that the limits are at their tightest throughout.
        trial = flight.trial(merged({"approach": []}, settings))
        flown = flight.fly(trial, flight.store(trial), MODES, build_settings(Faults, {case.kind: [fields]}))
        for each in flown.values():
            row["worst_ratio"] = max(
                row["worst_ratio"], float(zero_nan(each.vertical_error_m / each.vpl_m)[each.available].max(initial=0))
            )
            row["unannounced_s"] = max(row["unannounced_s"], longest_run(each.hazardous) * INTERVAL_S)
        if sky == SKIES[0]:
            start_ns = int(flight.aircraft.time_ns[0]) + START_S * SECOND_NS
            clean = flight.fly(trial, flight.store(trial), ["hybrid"])["hybrid"]
            verdict = _first_verdict(flown["hybrid"].events, clean.events, start_ns)
            row["availability"] = float(flown["hybrid"].available[round(START_S / INTERVAL_S) :].mean())
            row["monitor"] = verdict and verdict.reason
            row["side"] = verdict and ("air" if verdict.source == "airborne" else "ground")
            row["time_to_alert_s"] = verdict and (verdict.time_ns - start_ns) / SECOND_NS
    return row


def study_faults(settings: Mapping[str, Any], campaign: Campaign) -> dict[str, Any]:
    tasks = [(case, size, settings) for case in CASES for size in case.sizes]
    return {"faults": campaign.run(_run_case, tasks)}


def faults_text(result: dict[str, Any]) -> str:
    rows = [
        (
            row["fault"],
            f"{row['size']:g} {row['unit']}",
            f"`{row['monitor']}`, {row['side']}" if row["monitor"] else "none",
            f"{row['time_to_alert_s']:g} s" if row["monitor"] else "",
            f"{row['availability']:.1%}",
            f"{row['worst_ratio']:.2f}",
            f"{row['unannounced_s']:g} s",
        )
        for row in result["faults"]
    ]
    return markdown_table(
        ("Fault", "Size", "First monitor", "After", "Available", "Worst error / VPL", "Unannounced"), rows
    )
