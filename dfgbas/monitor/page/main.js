// Keeps what the monitor has sent, and hands it to the panels.
import { showAlerts } from "./alerts.js";
import { drawApproach, drawNeedles } from "./approach.js";
import { connect } from "./connection.js";
import { $, html, post, rebuild, setText } from "./elements.js";
import { drawLevels, withBreaks } from "./levels.js";
import { drawBValues, drawIono, drawSky } from "./satellites.js";
import { showAircraftStatus, showFleet, showReceivers, showStatus, showTiles } from "./status.js";

const HISTORY_S = 600;
const DRAW_EVERY_MS = 500;
const LOST = "This page has lost the monitor";

let view = null;
let alerts = [];
let isLost = false;
let chosen = null;
let drawnMs = -Infinity;
const histories = new Map();

function selected() {
  // The page never moves by itself from an aircraft that has been live: its loss must stay in view.
  chosen ??= view.aircraft.find((each) => each.state !== "stale")?.name;
  return view.aircraft.find((each) => each.name === chosen) ?? (chosen ? undefined : view.aircraft[0]);
}

function select(name) {
  chosen = name;
  show(true);
}

function showButtons() {
  $("#demo").hidden = !view.buttons.length;
  rebuild($("#buttons"), view.buttons, (buttons) =>
    buttons.map(({ kind, label, ready }) => Object.assign(html("button", {}, label), { disabled: !ready, onclick: () => post(`inject/${kind}`) })),
  );
}

function markStale(aircraft) {
  const [airIsFresh, groundIsFresh] = [aircraft?.channels_are_fresh, view.ground.channels_are_fresh];
  for (const panel of document.querySelectorAll(".air")) panel.classList.toggle("stale", aircraft?.state === "stale");
  $("#sky").classList.toggle("stale", Boolean(aircraft) && !airIsFresh);
  $("#iono").classList.toggle("stale", !airIsFresh && !groundIsFresh);
  $("#b-values").classList.toggle("stale", !groundIsFresh);
  $("#alerts").classList.toggle("stale", isLost);
}

function draw(aircraft) {
  const points = withBreaks(histories.get(aircraft?.name) ?? []);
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
  const aircraft = selected();
  try {
    if (aircraft) showAircraftStatus(aircraft, view);
    else showStatus("stale", chosen && !isLost ? `${chosen} has not been heard` : view.without_aircraft);
    showFleet(view.aircraft, aircraft, select);
  } catch (error) {
    showStatus("stale", "This page has failed; reload it");
    throw error;
  }
  markStale(aircraft);
  showTiles(aircraft, view);
  drawNeedles(aircraft);
  showAlerts(alerts, isLost);
  showReceivers(aircraft, view.ground);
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
  for (const [name, points] of update.points.filter(([, each]) => each.length)) {
    const kept = (histories.get(name) ?? []).filter((old) => old.time_s < points[0].time_s && old.time_s >= points.at(-1).time_s - HISTORY_S);
    histories.set(name, kept.concat(points));
  }
  [view, alerts, isLost] = [update, update.alerts ?? alerts, false];
  show(isFirst);
}

function onLost() {
  isLost = true;
  if (!view) return showStatus("stale", LOST);
  for (const sender of [view.ground, ...view.aircraft]) Object.assign(sender, { state: "stale", reason: LOST, channels_are_fresh: false });
  Object.assign(view, { without_aircraft: LOST, buttons: view.buttons.map((each) => ({ ...each, ready: false })) });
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
