"""From the flags of the studies to their results."""

from argparse import Namespace
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from airborne.raim.settings import RaimSettings
from dfgbas.cli.progress import tell
from dfgbas.cli.study_arguments import RAIM_METHODS
from dfgbas.settings.antennas import surveyed_antennas_m
from dfgbas.settings.toml_tables import build_settings
from dfgbas.settings.trial import Trial, load_trial, read_trial_table
from dfgbas.studies.anomalies import study as anomaly_bounds
from dfgbas.studies.availability import study as availability
from dfgbas.studies.availability.outages import HISTORICAL_OUTAGES, joint_outages
from dfgbas.studies.availability.predicted_levels import DECISION_HEIGHT_M, Assumptions, assumed_pairing
from dfgbas.studies.common.campaign import Campaign
from dfgbas.studies.common.constellations import NOMINAL, load_sky
from dfgbas.studies.common.regions import Site, grid_sites
from dfgbas.studies.raim import approach as raim_approach
from dfgbas.studies.raim.study import study_raim
from dfgbas.studies.shipboard.study import study_shipboard
from dfgbas.studies.tid.segments import read_arcs
from dfgbas.studies.tid.study import study_tid
from dfgbas.studies.troposphere import study as troposphere
from dfgbas.text.wording import counted
from gnss_models.arrays import norm
from gnss_models.categories import CATEGORIES
from gnss_models.constellations import System, constellation_of, system_of, systems_named
from gnss_models.errors import InputError
from gnss_models.frames import ecef_from_degrees, enu_axes, geodetic_from_ecef
from gnss_models.gps_time import time_text
from gnss_models.troposphere.ducts import Duct
from gnss_models.troposphere.unb import TroposphereSettings, Weather
from receiver.ephemeris_store import EphemerisStore
from receiver.formats.sources import ObservationStream, is_receiver_log, load_navigation
from receiver.tracking.pairing import pair_label

# Konno 2007, sections 5.3.1 and 6.4. Four satellites are enough there.
_KONNO = {"ground": {"gad": "C"}, "airborne": {"aad": "B", "min_spare_satellites": 0}, "receiver": {"kappa": 0.5}}
_COLLINS_SITE, _COLLINS_DAY = (47.62, -52.75, 0.0), 69
_MIAMI = (25.78, -80.22, 0.0)
_MOST_EPOCHS = 100_000
_KONNO_DISTANCE_KM = 5.0


def _site(given: tuple[float, ...] | None, trial: Trial) -> Site | None:
    if given:
        lat_deg, lon_deg, height_m = (*given, 0.0)[:3]
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and -500 <= height_m <= 9000):
            raise InputError(
                f"--site must be latitude and longitude in degrees, then any height in metres, not {given}"
            )
        return lat_deg, lon_deg, height_m
    if antennas_m := surveyed_antennas_m(trial, tell):
        lat_rad, lon_rad, up_m = geodetic_from_ecef(antennas_m[0])
        return round(float(np.degrees(lat_rad)), 6), round(float(np.degrees(lon_rad)), 6), round(float(up_m), 1)
    return next(((each.ltp_lat_deg, each.ltp_lon_deg, each.ltp_height_m) for each in trial.approach), None)


def _sources(given: list[str] | None) -> list[str]:
    """Names may also be joined, as in konno24+galileo."""
    parts = ((each, each.lower().replace(",", "+").split("+")) for each in given or ["gps24"])
    return [source for each, names in parts for source in (names if set(names) <= set(NOMINAL) else [each])]


def _distance_m(given_km: float | None, trial: Trial) -> float:
    """From the station to the decision point, or to the threshold if that is further."""
    antennas_m, approach = surveyed_antennas_m(trial, tell), trial.chosen_approach
    if given_km is not None or not (antennas_m and approach):
        return 1000 * (_KONNO_DISTANCE_KM if given_km is None else given_km)
    path = approach.path
    before_m = max(DECISION_HEIGHT_M - path.tch_m, 0) / path.slope
    points_m = path.ltp_m - np.outer([before_m, 0], path.axes[0])
    return round(float(norm(points_m - np.mean(antennas_m, axis=0)).max()), -1)


def _assumptions(arguments: Namespace, trial: Trial, as_konno: bool, constellations: int) -> Assumptions:
    outages, limits = arguments.outages or HISTORICAL_OUTAGES, CATEGORIES[trial.category]
    if not (min(outages) >= 0 and abs(sum(outages) - 1) < 1e-9):
        raise InputError(f"--outages must be chances that add up to 1, not {outages}")
    receivers, ground = arguments.receivers or min(len(trial.reference), 4) or 4, trial.ground
    distance_m = _distance_m(arguments.distance_km, trial)
    if distance_m > 1000 * ground.max_distance_km:
        raise InputError(f"at {distance_m / 1000:g} km there is never guidance: see ground.max_distance_km")
    if receivers < ground.min_receivers:
        raise InputError(f"with {counted(receivers, 'receiver')} there is never guidance: see ground.min_receivers")
    joint = joint_outages(outages, constellations)
    given = Assumptions(trial, as_konno, receivers, distance_m, joint, limits.val_m, limits.lal_m)
    if (approach := trial.chosen_approach) is None:
        return given
    val_m, lal_m = min(approach.fasval_m or np.inf, limits.val_m), min(approach.faslal_m or np.inf, limits.lal_m)
    path, given = approach.path, replace(given, val_m=val_m, lal_m=lal_m)
    return given if as_konno else replace(given, axes=path.axes @ enu_axes(path.ltp_m).T, slope=path.slope)


def _left_out(trial: Trial) -> list[str]:
    settings = {
        "anomalies.in_code_modes": trial.anomalies.in_code_modes,
        'airborne.troposphere = "off"': trial.airborne.troposphere == "off",
        f"mode {trial.mode}": trial.mode not in availability.MODES,
    }
    return [f"the prediction does not allow for {name}" for name, is_set in settings.items() if is_set]


def availability_result(arguments: Namespace, campaign: Campaign) -> dict[str, Any]:
    sources = _sources(arguments.constellation)
    as_konno = (
        arguments.models == "konno"
        if arguments.models
        else any(each in NOMINAL and "konno" in each for each in sources)
    )
    overrides = {} if arguments.kappa is None else {"receiver": {"kappa": arguments.kappa}}
    trial = load_trial(arguments.config, overrides, _KONNO if as_konno else {})
    if arguments.hours * 3600 / arguments.step > _MOST_EPOCHS:
        raise InputError(f"--hours and --step give over {_MOST_EPOCHS:,} epochs")
    # To ask for the nominal BeiDou is to turn it on.
    systems = systems_named([*trial.receiver.constellations, *["BeiDou"] * ("beidou" in sources)])
    cautions = _left_out(trial)
    sky = load_sky(
        sources,
        arguments.start,
        np.arange(0, arguments.hours * 3600, arguments.step, dtype=float),
        systems,
        cautions.append,
        trial.receiver.use_geostationary,
    )
    given = _assumptions(arguments, trial, as_konno, len(set(constellation_of(sky.sats).tolist())))
    modes = [mode for mode in availability.MODES if mode in (arguments.mode or availability.MODES)]
    if trial.receiver.gps_second == "L2" or trial.receiver.galileo_second == "E5b":
        if modes == ["dfree_l5"]:
            raise InputError("dfree_l5 needs L5 and E5a as the second frequencies")
        modes = [mode for mode in modes if mode != "dfree_l5"]
    for caution in cautions:
        campaign.tell(caution)
    assumed = {
        "constellation": sources,
        "satellites": len(sky.sats),
        "start": None if sky.start_ns is None else time_text(sky.start_ns),
        "hours": arguments.hours,
        "step_s": arguments.step,
        "models": "konno" if as_konno else "airborne",
        "category": trial.category,
        "gad": trial.ground.gad + " and a sigma table" * bool(trial.ground.sigma_table),
        "aad": trial.airborne.aad,
        "kappa": trial.receiver.kappa,
        "mask_deg": trial.receiver.mask_deg,
        "distance_km": given.distance_m / 1000,
        "second_frequency": list(
            dict.fromkeys(pair_label(assumed_pairing(trial), each) for each in System if each in system_of(sky.sats))
        ),
        "cautions": cautions,
        "outages": [round(chance, 12) for chance in given.outages],
        **{key: getattr(given, key) for key in ("receivers", "val_m", "lal_m")},
    }
    if arguments.map:
        found = availability.study_map(grid_sites(arguments.map, arguments.grid), sky, given, modes, campaign)
        return {"assumed": assumed, "map": arguments.map, "grid_deg": arguments.grid, **found}
    if (site := _site(arguments.site, trial)) is None:
        raise InputError("give --site=LAT,LON or --map, or a --config that has a surveyed [[reference]]")
    return {"assumed": assumed, **availability.study_site(site, sky, arguments.hours * 3600, given, modes, campaign)}


def _weather(given: tuple[float, ...] | None) -> dict[str, float]:
    return dict(zip(("pressure_hpa", "temperature_c", "humidity_percent"), given or (), strict=False))


def troposphere_result(arguments: Namespace, campaign: Campaign) -> dict[str, Any]:
    weather = _weather(arguments.weather)
    trial = load_trial(arguments.config, {"troposphere": {"weather": weather}} if weather else {})
    if arguments.run:
        is_given = trial.troposphere != TroposphereSettings()
        place, flight = troposphere.recorded_flight(arguments.run, trial.troposphere if is_given else None)
        place = replace(place, day=arguments.day or place.day)
    else:
        site = _site(arguments.site, trial) or _COLLINS_SITE
        place = troposphere.Place(*site, arguments.day or _COLLINS_DAY, trial.troposphere)
        flight = troposphere.nominal_flight(place)
    place.settings.check_weather(place.height_m)
    return troposphere.study_troposphere(place, flight, campaign)


def shipboard_result(arguments: Namespace, campaign: Campaign) -> dict[str, Any]:
    table = read_trial_table(arguments.config)
    return study_shipboard(arguments.step, arguments.prefilter, table, campaign)


def anomalies_result(arguments: Namespace, _: Campaign) -> dict[str, Any]:
    ground, result = load_trial(arguments.config, {}).ground, {}
    if arguments.profile:
        profile = anomaly_bounds.read_profile(arguments.profile)
        result["duct"] = anomaly_bounds.from_profile(profile, ground.refractivity, ground.scale_height_m)
    elif arguments.wedge:
        result["duct"] = anomaly_bounds.from_wedge(Duct(*arguments.wedge))
    if bool(arguments.weather) != bool(arguments.wall_weather):
        raise InputError("a wall needs the weather on both its sides: --weather and --wall-weather")
    if arguments.weather:
        sides = (build_settings(Weather, _weather(each)) for each in (arguments.weather, arguments.wall_weather))
        result["wall"] = anomaly_bounds.from_weathers(*sides)
    if not result:
        raise InputError("give --profile or --wedge for a duct, or --weather and --wall-weather for a wall")
    return result


def raim_result(arguments: Namespace, campaign: Campaign) -> dict[str, Any]:
    asked = set(arguments.constellation.lower().replace(",", "+").split("+"))
    if not asked <= set(raim_approach.SKIES):
        raise InputError(
            f"--constellation joins {', '.join(raim_approach.SKIES)} with +, not {arguments.constellation!r}"
        )
    trial, table = load_trial(arguments.config, {}), read_trial_table(arguments.config)
    flags = {"frequencies": arguments.frequencies} if arguments.frequencies else {}
    settings = build_settings(RaimSettings, raim_approach.PAPER | {"frequencies": 1} | table.get("raim", {}) | flags)
    # Steps that share no period with an orbit.
    step_s, names = arguments.step or (2590 if arguments.map else 610), [n for n in raim_approach.SKIES if n in asked]
    if arguments.hours * 3600 / step_s > _MOST_EPOCHS:
        raise InputError(f"--hours and --step give over {_MOST_EPOCHS:,} approaches")
    wanted = arguments.method or (["worst_case"] if arguments.map else RAIM_METHODS)
    if settings.window_s >= 900 and any("_15" in method for method in wanted):
        raise InputError("the 15 min methods need a shorter raim.window_s; choose others with --method")
    sites = grid_sites(arguments.map, arguments.grid) if arguments.map else [_site(arguments.site, trial) or _MIAMI]
    touchdowns_s, mask_deg = (
        np.arange(0, arguments.hours * 3600, step_s).tolist(),
        arguments.mask or trial.receiver.mask_deg,
    )
    found = study_raim(
        sites, names, touchdowns_s, settings, mask_deg, [m for m in RAIM_METHODS if m in wanted], campaign
    )
    assumed = {"constellation": names, "hours": arguments.hours, "step_s": step_s, "mask_deg": mask_deg}
    where = {"map": arguments.map, "grid_deg": arguments.grid} if arguments.map else {}
    return {"assumed": assumed | asdict(settings), **where, **found}


def tid_result(arguments: Namespace, campaign: Campaign) -> dict[str, Any]:
    receiver = load_trial(arguments.config, {}).receiver
    stream = ObservationStream(arguments.files, campaign.tell, receiver.log_options)
    if not (nav := [*arguments.nav, *filter(is_receiver_log, arguments.files)]):
        raise InputError("RINEX observation files hold no orbits: give --nav FILE")
    store = EphemerisStore(load_navigation(nav, campaign.tell, receiver.log_options), hold_s=0)
    site = _site(arguments.site, Trial())
    antenna_m = ecef_from_degrees(*site) if site else stream.header_position_m
    if antenna_m is None or not 6.3e6 < norm(antenna_m) < 6.4e6:
        raise InputError(f"{stream.name} gives no antenna position: give --site=LAT,LON")
    return study_tid(read_arcs(stream, store, antenna_m, receiver), stream.name, campaign)
