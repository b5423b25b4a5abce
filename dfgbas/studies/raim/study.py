"""`dfgbas study raim`: the share of approaches that batch RAIM protects, at a site or on a map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from airborne.raim.settings import RaimSettings
from dfgbas.pages.document import document
from dfgbas.pages.markup import table, tag
from dfgbas.pages.outlines import CREDIT
from dfgbas.studies.availability.output import map_sections
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.regions import Site
from dfgbas.studies.common.tables import markdown_table
from dfgbas.studies.raim.approach import RaimApproach
from dfgbas.text.wording import counted

Result = dict[str, Any]

_PER_TASK = 24
_MEANINGS = {
    "fault_free": "No fault",
    "fault_free_tid": "No fault, with a wave on one satellite",
    "canonical": "Steps, ramps and impulses",
    "worst_case_joint": "Worst-case faults on code and carrier together",
    "worst_case": "Worst-case faults on code or carrier",
    "extended_15": "The same, window extended up to 15 min",
    "plain_15": "The same, plain batch of 15 min",
    "extended_15_full": "The same, all 15 min less the latest Iridium as needed",
    "extended_20": "The same, window extended up to 20 min",
}


@dataclass(frozen=True)
class _Task:
    site: Site
    names: Sequence[str]
    touchdowns_s: Sequence[float]
    settings: RaimSettings
    mask_deg: float
    methods: Sequence[str]


def _fly(task: _Task) -> list[int]:
    each = (RaimApproach(task.site, task.names, at_s, task.settings, task.mask_deg) for at_s in task.touchdowns_s)
    return np.sum([[*approach.judge(task.methods).values()] for approach in each], axis=0).tolist()


def study_raim(
    sites: Sequence[Site],
    names: Sequence[str],
    touchdowns_s: Sequence[float],
    settings: RaimSettings,
    mask_deg: float,
    methods: Sequence[str],
    campaign: Campaign,
) -> Result:
    parts = [touchdowns_s[start : start + _PER_TASK] for start in range(0, len(touchdowns_s), _PER_TASK)]
    counts = campaign.run(
        _fly, [_Task(site, names, part, settings, mask_deg, methods) for site in sites for part in parts]
    )
    shares = np.reshape(counts, (len(sites), len(parts), -1)).sum(axis=1) / len(touchdowns_s)

    def by_method(values: np.ndarray) -> dict[str, float]:
        return dict(zip(methods, values.round(6).tolist(), strict=True))

    area = np.cos(np.radians([lat_deg for lat_deg, _, _ in sites]))
    return {
        "approaches": len(touchdowns_s),
        "availability": by_method(np.average(shares, axis=0, weights=area)),
        "worst": by_method(shares.min(axis=0)),
        "points": [
            {"lat_deg": lat_deg, "lon_deg": lon_deg, "availability": by_method(each)}
            for (lat_deg, lon_deg, _), each in zip(sites, shares, strict=True)
        ],
    }


def _title(result: Result) -> str:
    where = (
        "over {map}".format(**result)
        if "map" in result
        else "at {lat_deg:g}, {lon_deg:g}".format(**result["points"][0])
    )
    return f"Batch RAIM {where}"


def _about(result: Result) -> str:
    given = result["assumed"]
    return (
        f"{' + '.join(given['constellation'])} on {counted(given['frequencies'], 'frequency', 'frequencies')}: "
        f"{counted(result['approaches'], 'approach', 'approaches')} in {given['hours']:g} h at "
        f"{counted(len(result['points']), 'point')}, a {given['window_s'] / 60:g} min batch, "
        f"a {given['mask_deg']:g} degree mask, VAL {given['val_m']:g} m.\n"
        "Unless set, the errors are those of Joerger et al., which assume wide-area corrections."
    )


def _table(result: Result) -> tuple[list[str], list[list[str]]]:
    columns = {"Available": result["availability"]} | (
        {"At the worst point": result["worst"]} if "map" in result else {}
    )
    rows = [[m, _MEANINGS[m], *(f"{each[m]:.2%}" for each in columns.values())] for m in result["availability"]]
    return ["Method", "Against", *columns], rows


def raim_text(result: Result) -> str:
    return f"{_title(result)}\n{_about(result)}\n\n{markdown_table(*_table(result))}"


def raim_rows(result: Result) -> list[dict[str, Any]]:
    return [
        {"lat_deg": each["lat_deg"], "lon_deg": each["lon_deg"], **each["availability"]} for each in result["points"]
    ]


def raim_page(result: Result) -> str:
    sections = {"Summary": [table(*_table(result), id="availability")]} | (
        map_sections(result) if "map" in result else {}
    )
    return document(_title(result), [tag("p", _about(result))], sections, CREDIT * ("map" in result))
