"""The demo's buttons. The services are not told of a fault, and have to find it as they would a real one."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dfgbas.live.feeds import FilePlayer
from dfgbas.settings.injection import FAULTS_FORMAT, Injection
from dfgbas.settings.toml_tables import toml_text
from dfgbas.settings.trial import Trial
from gnss_models.gps_time import SECOND_NS
from receiver.ephemeris_store import EphemerisStore
from receiver.navigation import NavigationData
from receiver.observations import ObservationBlock
from sim_hw.faults import Faults, ReceiverBias
from sim_hw.front import FrontSettings
from sim_hw.link import OutageSettings

BUTTON_LABELS = {"front": "Ionosphere front", "receiver_bias": "Receiver fault", "link_outage": "Link outage"}
_FRONT_RISE_S = 80.0  # slow enough for the threat model; a faster change of delay counts as a slip
_BIAS_RISE_S, _BIAS_S = 10.0, 40.0
_OUTAGE_SEEN_S = 5.0  # of real time, however fast the demo runs


class DemoFaults:
    """`log_file` gets what was injected, as a fault file."""

    def __init__(self, trial: Trial, player: FilePlayer, log_file: Path, cut_link: Callable[[float], None]) -> None:
        self._trial, self._log_file, self._cut_link = trial, log_file, cut_link
        self._antennas_m = [np.array(each.ecef_m) for each in trial.reference]
        self._store = EphemerisStore(NavigationData(player.ephemerides), hold_s=0)
        self._first_ns, self._prepared_s = player.streams[-1].first_ns, 0.0
        self.faults, self._busy_until_s = Faults(), dict.fromkeys(BUTTON_LABELS, 0.0)
        if len(trial.reference) < 2:
            del self._busy_until_s["receiver_bias"]
        self._injection = self._inject()
        self.is_flying = False
        # A press can act only on epochs that are not yet encoded, so only a second's worth is.
        player.tamper, player.epochs_ahead = self._tamper, min(round(2 * trial.live.speed + 1), player.epochs_ahead)

    def _inject(self) -> Injection:
        return Injection(self.faults, self._antennas_m, self._first_ns, self._trial.ground.moving)

    def _tamper(self, number: int, block: ObservationBlock) -> ObservationBlock:
        self._prepared_s = max(self._prepared_s, int(block.time_ns[-1] - self._first_ns) / SECOND_NS)
        if number < len(self._antennas_m):
            return self._injection.into_reference(number, block, self._store)
        return self._injection.into_rover(block, self._store)

    def _is_ready(self, kind: str) -> bool:
        return self.is_flying and self._prepared_s >= self._busy_until_s[kind]

    @property
    def in_progress(self) -> list[str]:
        """The kinds of fault that are being injected now."""
        return [kind for kind, until_s in self._busy_until_s.items() if self.is_flying and self._prepared_s < until_s]

    def view(self) -> list[dict[str, Any]]:
        return [
            {"kind": kind, "label": BUTTON_LABELS[kind], "ready": self._is_ready(kind)} for kind in self._busy_until_s
        ]

    def press(self, kind: str) -> bool:
        if kind not in self._busy_until_s or not self._is_ready(kind):
            return False
        start_s, fault = self._prepared_s + 0.5, object()
        if kind == "front":
            shape = {"gradient_m_per_km": 0.4, "width_km": 50.0, "speed_m_s": 300.0, "direction_deg": 0.0}
            fault, busy_s = FrontSettings(**shape, start_km=50.0, onset_s=start_s, rise_s=_FRONT_RISE_S), _FRONT_RISE_S
        elif kind == "receiver_bias":
            times = {"start_s": start_s, "duration_s": _BIAS_S, "rise_s": _BIAS_RISE_S}
            fault, busy_s = ReceiverBias(receiver="reference2", satellite=None, bias_m=15.0, **times), _BIAS_S
        else:
            busy_s = self._trial.airborne.max_correction_age_s + _OUTAGE_SEEN_S * self._trial.live.speed
            fault = OutageSettings(start_s=start_s, duration_s=busy_s)
            self._cut_link(busy_s)
        self._busy_until_s[kind] = start_s + busy_s
        more: dict[str, Any] = {kind: (*getattr(self.faults, kind), fault)}
        self.faults = replace(self.faults, **more)
        self._injection = self._inject()
        self._log_file.write_text(f"format = {FAULTS_FORMAT}\n{toml_text(self.faults)}")
        return True
