"""The lines of alerts.jsonl, paired into episodes from raised to cleared."""

import json
from dataclasses import dataclass
from pathlib import Path

from gnss_models.errors import InputError
from gnss_models.gps_time import WEEK_NS, to_ns
from gnss_models.input_limits import ALERTS_FILE
from receiver.formats.rinex.lines import Lines


@dataclass
class Episode:
    kind: str
    source: str
    reason: str
    satellite: str
    start_ns: int
    end_ns: int | None  # None if it stood when the run ended
    value: float | None
    threshold: float | None


def read_episodes(path: Path) -> list[Episode]:
    episodes, standing = [], dict[tuple[str, ...], Episode]()
    if not path.exists():
        return []
    lines = Lines(path, lambda _: None, kind="list of alerts")
    lines.limit_size(ALERTS_FILE)
    for number, line in enumerate(lines, start=1):
        try:
            event = json.loads(line)
            key = tuple(str(event[name] or "") for name in ("kind", "source", "reason", "satellite", "mode"))
            time_ns = int(event["gps_week"]) * WEEK_NS + to_ns(event["tow_s"])
            value, threshold = (None if event[name] is None else float(event[name]) for name in ("value", "threshold"))
            is_raised = event["state"] == "raised"
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: not an event as dfgbas writes them") from error
        if is_raised and key not in standing:
            standing[key] = Episode(key[0], key[1], key[2], key[3], time_ns, None, value, threshold)
            episodes.append(standing[key])
        elif not is_raised and key in standing:
            # The watchdog's time can be ahead of the late epoch that clears its alert.
            episode = standing.pop(key)
            episode.end_ns = max(time_ns, episode.start_ns)
    return episodes
