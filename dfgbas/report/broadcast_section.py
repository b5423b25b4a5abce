"""The report's part on another station's recorded broadcast."""

from collections.abc import Mapping
from typing import Any

from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.text.wording import count_list, counted


def broadcast_section(summary: Mapping[str, Any]) -> list[Markup]:
    heard, limit_s = summary["broadcast"], summary["settings"]["airborne"]["max_correction_age_s"]
    types = [
        (f"Type {name}", f"{each['count']:,}", number(each["rate_hz"]), number(each["longest_gap_s"], 1))
        for name, each in heard["types"].items()
    ]
    refused = count_list(summary["figures"]["refused_messages"]) or "none"
    parts = [
        tag("p", f"The messages of station {summary['settings']['ground']['station_id']}, over the rover's span."),
        table(("Message", "Count", "Each second", "Longest gap, s"), types, id="message-table", class_="figures"),
        tag("p", f"Damaged lines in the log: {heard['damaged_lines']:,}. Refused by the aircraft: {refused}."),
        tag("p", f"Type 1 has {counted(heard['gap_count'], 'gap')} of over {limit_s:g} s."),
    ]
    gaps = [(each["after"], number(each["length_s"], 1)) for each in heard["gaps"]]
    return parts + [table(("After, GPS time", "Length, s"), gaps, id="gap-table", class_="figures")] * bool(gaps)
