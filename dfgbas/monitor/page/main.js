// Keeps what the monitor has sent, and hands it to the panels.
import { showAlerts } from "./alerts.js";
import { drawApproach, drawNeedles } from "./approach.js";
import { connect } from "./connection.js";
import { $, html, post, rebuild, setText } from "./elements.js";
import { drawLevels, withBreaks } from "./levels.js";
import { showParts } from "./parts.js";
import { showPlayback } from "./playback.js";
import { drawBValues, drawIono, drawSky } from "./satellites.js";
import { groundTroubles, showAircraftStatus, showPhaseStatus, showReceivers, showStatus, showTabs, showTiles, showVerdict } from "./status.js";
import { showStory } from "./story.js";

const HISTORY_S = 600;
const DRAW_EVERY_MS = 500;

let view = null;
let alerts = [];
let isLost = false;
let hasFailed = false;
let chosen = null;
let drawnMs = -Infinity;
const histories = new Map();

function selected() {
  // It opens on the worst, and then never moves by itself: the loss of that aircraft must stay in view.
  chosen ??= ["alert", "available"].flatMap((state) => view.aircraft.filter((each) => each.state === state))[0]?.name;
  return view.aircraft.find((each) => each.name === chosen) ?? (chosen ? undefined : view.aircraft[0]);
}

// A lost aircraft stays in the large status until that is acknowledged.
function othersInTrouble(aircraft) {
  const isNewlyLost = ({ name }) => alerts.some((entry) => entry.kind === "stale" && entry.who === name && entry.needs_acknowledging);
  return view.aircraft.filter((each) => each !== aircraft && (each.state === "alert" || (each.state === "stale" && isNewlyLost(each))));
}

function select(name) {
  chosen = name;
  show(true);
}

function showButtons() {
  $("#demo").hidden = !view.buttons.length || view.phase === "ended" || Boolean(view.story?.result);
  rebuild($("#buttons"), view.buttons, (buttons) =>
    buttons.map(({ kind, label, ready }) => Object.assign(html("button", {}, label), { disabled: !ready, onclick: () => post(`inject/${kind}`) })),
  );
}

function markStale(aircraft) {
  const [airIsFresh, groundIsFresh] = [aircraft?.channels_are_fresh, view.ground.channels_are_fresh];
  // At the planned end, the plots of the whole flight stay readable.
  const hasEnded = view.phase === "ended";
  for (const panel of document.querySelectorAll(".air")) panel.classList.toggle("stale", aircraft?.state === "stale" && (!hasEnded || panel.id === "needles"));
  $("#sky").classList.toggle("stale", Boolean(aircraft) && !airIsFresh);
  $("#iono").classList.toggle("stale", !airIsFresh && !groundIsFresh);
  $("#b-values").classList.toggle("stale", !groundIsFresh);
  $("#alerts").classList.toggle("stale", isLost && !hasEnded);
}

function draw(aircraft) {
  const points = view.has_more_points ? [] : withBreaks(histories.get(aircraft?.name) ?? [], aircraft?.health);
  drawLevels("vertical", points, ["vpl_m", "val_m", "vertical_error_m"]);
  drawLevels("lateral", points, ["lpl_m", "lal_m", "lateral_error_m"]);
  drawApproach(aircraft, points);
  const [air, ground] = [aircraft?.channels.airborne ?? [], view.ground];
  drawSky(air);
  // Old rates are not mixed with fresh ones.
  const isShown = (sender, other) => sender?.channels_are_fresh || !other?.channels_are_fresh;
  drawIono(isShown(aircraft, ground) ? air : [], isShown(ground, aircraft) ? Object.values(ground.channels) : []);
  drawBValues(ground.channels);
}

function show(atOnce = false) {
  try {
    showAll(atOnce);
  } catch (error) {
    hasFailed = true;
    showStatus("stale", "This page has failed; reload it");
    for (const part of document.querySelectorAll("#fleet, #others, #tiles, main svg, #sky ul, #receivers tbody")) part.replaceChildren();
    showStory(null);
    showAlerts([], true);
    throw error;
  }
}

function showAll(atOnce) {
  if (hasFailed) return showAlerts([], true);
  const aircraft = selected();
  const others = othersInTrouble(aircraft);
  const hasEnded = view.phase === "ended";
  document.body.dataset.phase = view.phase;
  if (hasEnded || view.phase === "starting") showPhaseStatus(aircraft, view);
  else if (aircraft) showAircraftStatus(aircraft, view, others);
  else showStatus("stale", chosen && !isLost ? `${chosen} has not been heard` : view.without_aircraft, groundTroubles(view.ground).join(" "), others);
  showTabs($("#fleet"), view.aircraft.length > (aircraft ? 1 : 0) ? view.aircraft : [], aircraft, select);
  showTabs($("#others"), others, null, select);
  $("#others").hidden = !others.length;
  markStale(aircraft);
  showStory(view.story, isLost);
  if (hasEnded) showVerdict(view.story.result);
  else showTiles(aircraft, view);
  showParts(aircraft);
  showPlayback(view.playback);
  drawNeedles(aircraft);
  // A monitor that has been restarted does not know that this aircraft is missing.
  const isMissing = Boolean(chosen && (!aircraft || aircraft.state === "stale") && !alerts.some((entry) => entry.kind === "stale" && entry.standing));
  showAlerts(alerts, !hasEnded && (isLost || isMissing), hasEnded && isLost);
  showReceivers(aircraft, view.ground, hasEnded);
  showButtons();
  const time = [aircraft, view.ground].find((each) => each && each.state !== "stale")?.health.time;
  setText($("#clock"), time ? `${time.slice(11, 19)} GPS time` : "");
  setText($("#station"), [view.station_id, view.ground.health?.name, aircraft?.health?.approach?.name].filter(Boolean).join(" · "));
  setText($("#unreadable"), view.unreadable ? `Messages that could not be read: ${view.unreadable}.` : "");
  if (atOnce || performance.now() - drawnMs >= DRAW_EVERY_MS) {
    drawnMs = performance.now();
    draw(aircraft);
  }
}

function onUpdate(update, isFirst) {
  if (isFirst) histories.clear();
  for (const [name, rows] of update.points) {
    const points = rows.map((row) => Object.fromEntries(update.columns.map((key, n) => [key, row[n]])));
    const kept = (histories.get(name) ?? []).filter((old) => old.time_s < points[0].time_s && old.time_s >= points.at(-1).time_s - HISTORY_S);
    histories.set(name, kept.concat(points));
  }
  [view, alerts, isLost] = [update, update.alerts ?? alerts, false];
  show(isFirst || update.phase === "ended");
}

function onLost(isRefused) {
  const reason = isRefused ? "The monitor has a new token; open the address that it printed" : "This page has lost the monitor";
  isLost = true;
  if (!view) return showStatus("stale", reason);
  if (view.phase === "starting") view.phase = "running";
  for (const sender of [view.ground, ...view.aircraft]) Object.assign(sender, { state: "stale", reason, channels_are_fresh: false });
  Object.assign(view, { without_aircraft: reason, buttons: view.buttons.map((each) => ({ ...each, ready: false })) });
  show();
}

function setTheme(isDark) {
  document.documentElement.dataset.theme = isDark ? "dark" : "light";
  setText($("#theme"), isDark ? "Light" : "Dark");
}

const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
setTheme(systemIsDark.matches);
systemIsDark.onchange = () => setTheme(systemIsDark.matches);
$("#theme").onclick = () => setTheme(document.documentElement.dataset.theme !== "dark");
addEventListener("resize", () => view && show(true));
connect(onUpdate, onLost);
