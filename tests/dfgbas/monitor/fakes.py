"""Messages as docs/live.md describes them, written by hand."""

import json

SOLUTION = {"status": "available", "alerts": [], "mode": "dfree", "vpl_m": 4, "val_m": 10, "lpl_m": 2, "lal_m": 17}
HEALTH = {"state": "online", "max_silence_s": 1.5, "category": "cat3"}


def payload(uptime_s, run="a", **fields):
    stamp = {"format": 1, "run": run, "uptime_s": uptime_s, "gps_week": 2408, "tow_s": 129_600 + uptime_s}
    return json.dumps(stamp | fields).encode()


def event(reason, state="raised", **fields):
    return {"kind": "exclusion", "source": "airborne", "reason": reason, "state": state, **fields}
