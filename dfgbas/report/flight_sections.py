"""The report's parts on the aircraft's solutions."""

import numpy as np

from dfgbas.judging.judgement import Judgement
from dfgbas.judging.run import Run, Track
from dfgbas.judging.scores import Span, accuracy, integrity, service, span_of
from dfgbas.judging.verdict import Outcome, availability_text
from dfgbas.pages.markup import Markup, number, table, tag
from dfgbas.report import error_plots, place_plots
from dfgbas.report.history_plots import TimePlots
from dfgbas.report.sky import SkyRecord
from dfgbas.text.not_covered import not_covered, of_the_aircraft
from dfgbas.text.wording import count_list, sentence, share, words
from gnss_models.categories import CATEGORIES

_MARKS = {Outcome.MET: "\N{CHECK MARK}", Outcome.FAILED: "\N{BALLOT X}", Outcome.UNJUDGED: "?"}
_GIVE_TRUTH = "Give it with: dfgbas report DIR --truth FILE --overwrite"


def _lacking(run: Run) -> list[Markup]:
    return [tag("p", "No position here has truth." if run.has_truth.any() else "This needs truth.", class_="lacking")]


def _axes(run: Run) -> str:
    return "Lateral" if run.path else "Horizontal"


def _figures_table(run: Run, track: Track, span: Span) -> Markup:
    def cells(epochs: Span) -> list[str]:
        figures, guidance = accuracy(run, track, epochs), service(run, track, epochs)
        errors_m = (figures.horizontal_95_m, figures.up_95_m, figures.up_max_m, figures.vpl_median_m)
        coverage = number(None) if figures.coverage is None else f"{figures.coverage:.2%}"
        return [f"{guidance.epochs:,}", availability_text(guidance), coverage, *(number(each, 3) for each in errors_m)]

    header = ("", "Epochs", "Available", "Truth epochs solved", "Horizontal 95%, m", "Height 95%, m")
    rows = [("Judged span", *cells(span)), ("Whole run", *cells(span_of(run, 0, None)))]
    return table((*header, "Largest height error, m", "Median VPL, m"), rows, id="figures", class_="figures")


def verdict(run: Run, judgement: Judgement) -> list[Markup]:
    cards = [
        tag(
            "div",
            tag("h3", name),
            tag("p", f"{_MARKS[finding.outcome]} {finding.outcome.value}", class_="outcome"),
            tag("p", finding.measured, class_="measured"),
            tag("p", f"Required: {finding.required}."),
            tag("p", finding.remark),
            id=name.lower(),
            class_=f"card {finding.outcome.name.lower()}",
        )
        for name, finding in judgement.findings.items()
    ]
    scope = f"Against {CATEGORIES[run.trial.category].title}, {judgement.span_text}."
    parts = [tag("div", *cards, class_="cards")]
    parts += [tag("p", sentence(judgement.runways), id="runways")] if judgement.runways else []
    parts += [tag("p", sentence(f"Gaps: {judgement.gaps}"), id="gaps")] if judgement.gaps else []
    parts += [tag("p", sentence(judgement.hint), id="truth-hint", class_="caution")] if judgement.hint else []
    parts.append(tag("p", f"{scope} An error counts against integrity at any epoch.", id="span"))
    if notes := run.summary.get("truth_notes"):
        parts.append(tag("p", f"The truth is taken with {'; '.join(notes)}.", id="truth-notes"))
    if fixes := run.summary["figures"]["fix"]:
        risk = f"Mode carrier's levels are for a risk of {run.trial.carrier.integrity_risk:g}, not the category's."
        parts.append(tag("p", f"Ambiguities, in epochs: {count_list(fixes, sum(fixes.values()))}. {risk}", id="fixes"))
    if run.trial.mode == "raim":
        raim = run.trial.raim
        own = f"a risk of {raim.integrity_risk:g}, and limits of {raim.val_m:g} and {raim.lal_m:g} m"
        parts.append(tag("p", f"Mode raim has {own}, which are not the category's."))
    if not run.has_truth.any():
        parts.append(
            tag("p", f"Without truth, accuracy and integrity cannot be judged. {_GIVE_TRUTH}", class_="caution")
        )
    uncovered = "; ".join(not_covered(run.summary))
    parts.append(tag("p", tag("b", "Not covered: "), f"{uncovered}.", id="not-covered", class_="caution"))
    return [*parts, _figures_table(run, judgement.track, judgement.span)]


def stanford(run: Run) -> list[Markup]:
    track = run.track
    if np.isnan(track.vertical.error_m).all():
        return _lacking(run)
    vertical = error_plots.stanford("Vertical", "V", track.vertical, track.available)
    return [tag("div", vertical, error_plots.stanford(_axes(run), "L", track.lateral, track.available), class_="pair")]


def over_time(run: Run, history: TimePlots) -> list[Markup]:
    parts = [history.bounds("Vertical", "V", run.track.vertical), history.bounds(_axes(run), "L", run.track.lateral)]
    parts += [history.errors()] * (not np.isnan(run.track.vertical.error_m).all()) + [history.vpl_parts()]
    return [*parts, history.fix_state()] if run.trial.mode == "carrier" else parts


def histograms(run: Run, span: Span) -> list[Markup]:
    track, category = run.track, CATEGORIES[run.trial.category]
    if np.isnan(track.vertical.error_m[span.epochs]).all():
        return _lacking(run)
    vertical = error_plots.histogram("Vertical", track.vertical.error_m[span.epochs], category.vertical_95_m)
    lateral = error_plots.histogram(_axes(run), track.lateral.error_m[span.epochs], category.lateral_95_m)
    return [tag("p", "Over the judged span."), tag("div", vertical, lateral, class_="pair")]


def modes(run: Run, span: Span, history: TimePlots) -> list[Markup]:
    if len(run.tracks) < 2:
        how = "A replay of both ends' files or recordings compares them all, unless it has --no-report."
        how = "A moving station serves no other." if run.summary["figures"]["epochs_with_moving_reference"] else how
        return [tag("p", f"This run has mode {run.trial.mode} alone. {how}", class_="lacking")]
    settings = run.trial.on_record()
    gaps = {mode: of_the_aircraft(settings | {"mode": mode}, has_approach=bool(run.path)) for mode in run.tracks}
    rows = []
    for mode, track in run.tracks.items():
        errors, bounding, guidance = accuracy(run, track, span), integrity(track, span), service(run, track, span)
        counts = (bounding.beyond_vpl, bounding.beyond_lpl, bounding.hazardous)
        rows.append(
            (
                f"{mode} (this run)" if track is run.track else mode,
                availability_text(guidance),
                f"{guidance.losses:,}",
                *map(number, (errors.vertical_95_m, errors.lateral_95_m, errors.vpl_median_m, bounding.worst_ratio)),
                *(tag("strong", f"{n:,}") if n else number(0 if bounding.compared else None, 0) for n in counts),
                "; ".join(gap for gap in gaps[mode] if not all(gap in each for each in gaps.values()))
                or "nothing more",
            )
        )
    header = ("Mode", "Available", "Losses", "Vertical 95%, m", f"{_axes(run)} 95%, m", "Median VPL, m")
    header_bounding = ("Worst error over level", "Beyond VPL", "Beyond LPL", "Hazardously misleading", "Not covered")
    note = (
        "The same measurements and the same broadcast, through each mode. The last column leaves out what none covers."
    )
    note += " For gast-d too, set ground.gast_d." * ("gast-d" not in run.tracks)
    return [tag("p", note), table(header + header_bounding, rows, id="mode-table", class_="figures"), *history.modes()]


def track(run: Run) -> list[Markup]:
    if np.isnan(run.track.position_m).all():
        return [tag("p", "No epoch has a position.", class_="lacking")]
    return [tag("div", place_plots.plan(run), place_plots.profile(run), class_="pair")]


def sky(found: SkyRecord) -> list[Markup]:
    if found.marks is None:
        return [tag("p", "No satellite was tracked.", class_="lacking")]
    rows = []
    for satellite, counts in sorted(found.epochs.items()):
        reasons = ", ".join(f"{words(reason)} {count:,}" for reason, count in counts.most_common() if reason)
        rows.append((satellite, share(counts[""], counts.total()), reasons))
    uses = table(("Satellite", "In use", "Epochs left out"), rows, id="satellite-table")
    return [tag("div", place_plots.sky_plot(found.marks), tag("div", uses, class_="long"), class_="pair")]
