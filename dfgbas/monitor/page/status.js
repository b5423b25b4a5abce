// The large status, the aircraft's tabs, the tiles and the receivers' health.
import { $, fixed, html, known, rebuild, setText } from "./elements.js";

const STATES = { available: "✓ AVAILABLE", alert: "✕ ALERT", stale: "? STALE", starting: "NO GUIDANCE YET", ended: "■ ENDED" };
const MODES = { sfcs: "SFCS", "gast-d": "GAST D", dfree: "DFree", ifree: "IFree", raim: "Batch RAIM" };
const FIXES = { float: "Float", partial: "Partly fixed", fixed: "Fixed" };
const EXCLUDED = { survey: "✕ Not where surveyed", survey_unconfirmed: "✕ Position unconfirmed", baseline: "✕ Baseline differs", antenna_moved: "✕ Antenna moved", duplicate_receiver: "✕ Same data as another" };
const CATEGORIES = { cat1: "CAT I", cat3: "CAT III" };

export function showStatus(state, reason, more = "", others = []) {
  $("#status").dataset.state = state;
  setText($("#status-word"), STATES[state]);
  setText($("#status-reason"), reason);
  setText($("#status-more"), more);
  document.title = `${STATES[["alert", "stale"].find((bad) => [state, ...others.map((each) => each.state)].includes(bad)) ?? state]} · dfgbas monitor`;
}

// One line for each trouble. Receivers that are out for one reason share the first one's explanation.
export function groundTroubles(ground) {
  if (ground.state === "stale") return [];
  const causes = new Map();
  for (const [name, trouble] of receiverRows(ground).filter((row) => row.at(-1))) {
    const { exclusion, exclusion_cause: cause } = ground.health.receivers[name];
    const isExplained = cause && trouble === EXCLUDED[exclusion];
    const key = isExplained ? exclusion : name;
    if (!causes.has(key)) causes.set(key, { text: `✕ ${name}: ${isExplained ? cause : trouble.slice(2)}`, others: [] });
    else causes.get(key).others.push(name);
  }
  return [...causes.values()].map(({ text, others }) => `${text}${text.endsWith("?") ? "" : "."}${others.length ? ` Likewise ${others.join(", ")}.` : ""}`);
}

// The demo's start-up and its end. Neither has guidance, and the aircraft's own reason stays in view.
export function showPhaseStatus(aircraft, view) {
  if (view.phase === "ended") return showStatus("ended", view.story.result?.headline ?? "The flight is over", "The receivers have stopped, so there is no guidance now.");
  showStatus("starting", aircraft?.state === "alert" ? aircraft.reason : "The services are starting", "Do not use the guidance.");
}

export function showAircraftStatus(aircraft, view, others) {
  const { state, health, solution } = aircraft;
  const gaps = [solution?.reference_moves === 1 && "the position on the Earth (guidance is against the moving antenna)", solution?.h1_protected === 0 && "a faulty reference receiver", health?.not_covered].filter(Boolean);
  if (health?.mode !== "raim" && solution?.reference_moves !== 1) gaps.unshift((view.ground.state !== "stale" && view.ground.health.not_covered) || "an error in the station's survey");
  const more = [
    state === "available" ? gaps.length && `Not covered: ${gaps.join("; ")}.` : state === "alert" ? "Do not use the guidance." : "Whether guidance is usable is not known.",
    state !== "stale" && (health?.has_faults || view.ground.health?.has_faults) && "Faults are being injected.",
    ...groundTroubles(view.ground),
    ...[["The aircraft", aircraft], ["The ground", view.ground]].map(([who, each]) => each.state !== "stale" && each.health?.disk_problem && `✕ ${who} is not recording: ${each.health.disk_problem}.`),
    state === "available" && aircraft.solution_age_s > 2 && `This solution is ${fixed(aircraft.solution_age_s, 0, " s")} old.`,
  ];
  const reason = state === "available" ? `Within the ${(!["carrier", "raim"].includes(health?.mode) && CATEGORIES[health?.category]) || "alert"} limits` : aircraft.reason;
  // The status stays in view when the page is scrolled, and the controls do not.
  showStatus(state, (view.playback ? "Recorded: " : "") + (view.aircraft.length > 1 ? `${aircraft.name}: ` : "") + reason, more.filter(Boolean).join(" "), others);
}

export function showTabs(element, fleet, selected, select) {
  const tabs = fleet.map(({ name, state }) => ({ name, state, pressed: name === selected?.name }));
  rebuild(element, tabs, () =>
    tabs.map(({ name, state, pressed }) => {
      const button = html("button", { "data-state": state, "aria-pressed": pressed }, `${STATES[state]} · ${name}`);
      button.onclick = () => select(name);
      return button;
    }),
  );
}

// A stale number is not shown at all.
export function showTiles(aircraft, view) {
  const isLive = aircraft && aircraft.state !== "stale";
  const [now, health] = isLive ? [aircraft.solution, aircraft.health] : [{}, {}];
  const isCarrier = health.mode === "carrier";
  const decimals = (unit) => (isCarrier && unit === " m" ? 2 : 1);
  const against = (label, value, limit, unit, more = "") => [label, `${value > limit ? "✕ " : ""}${fixed(value, decimals(unit), unit)}`, `limit ${fixed(limit, 1, unit)}${more}`, value > limit];
  const error = (metres) => (known(metres) ? `, error ${fixed(Math.abs(metres), decimals(" m"), " m")}` : "");
  const hasGround = view.ground.state !== "stale";
  const isSending = hasGround && known(view.broadcast_age_s) && view.broadcast_age_s <= Math.max(view.ground.health.max_silence_s ?? 0, 2);
  const age = against("Link age", now.correction_age_s, health.max_correction_age_s, " s");
  if (now.alerts?.includes("stale_corrections") && !age[3]) age.splice(1, 3, "✕ Stale", age[2], true);
  const tiles = [
    against("VPL", now.vpl_m, now.val_m, " m", error(now.vertical_error_m)),
    against("LPL", now.lpl_m, now.lal_m, " m", error(now.lateral_error_m)),
    isCarrier
      ? ["Carrier phase", FIXES[now.fix] ?? "–", `${fixed(now.n_fixed, 0)} of ${fixed(now.n_ambiguities, 0)} ambiguities`]
      : ["Smoothing", known(now.vpl_m) ? (MODES[now.mode] ?? now.mode) : "–", `mode ${health.mode ?? "–"}`],
    ["Satellites in use", fixed(now.n_sats, 0), `reference receivers ${fixed(now.n_receivers, 0)}`],
    age,
    ["Ground station", hasGround ? (isSending ? "Sending" : "✕ Not heard") : view.phase === "starting" ? "Starting" : "? Stale", hasGround ? `last frame ${fixed(view.broadcast_age_s, 1, " s")} ago` : view.ground.reason, !isSending && view.phase !== "starting"],
  ];
  if (health.mode === "raim") tiles.splice(4, 2, ["Link age", "–", "no link is used"], ["Ground station", "Not needed", "the aircraft checks itself"]);
  fillTiles(tiles);
}

// The verdict takes the place of the live figures.
export function showVerdict(result) {
  fillTiles((result?.findings ?? []).map(({ name, outcome, measured, is_failed: isFailed }) => [name, `${isFailed ? "✕ " : ""}${outcome}`, measured, isFailed]));
}

function fillTiles(tiles) {
  rebuild($("#tiles"), tiles, () =>
    tiles.map(([label, value, more, isBad]) => html("div", {}, html("dt", {}, label), html("dd", { class: isBad ? "bad" : "" }, value), html("dd", { title: more }, more))),
  );
}

function receiverRow(label, name, health, sender) {
  const channels = sender.channels_are_fresh && !health.silent && Object.hasOwn(sender.channels, name) ? sender.channels[name] : undefined;
  const used = channels?.filter((each) => !each.exclusion).length;
  const fault = channels?.find((each) => each.exclusion === "receiver_fault");
  const trouble = sender.state === "stale" ? "? Stale" : health.problem ? `✕ ${health.problem}` : health.silent ? "✕ Silent" : Object.hasOwn(EXCLUDED, health.exclusion) ? EXCLUDED[health.exclusion] : fault ? "✕ Excluded as faulty" : used === 0 && !sender.name ? "✕ No satellite in use" : null;
  const tracking = `Tracking${health.protocol ? `, ${health.protocol}` : ""}`;
  return [label, trouble ?? tracking, channels ? `${used} of ${channels.length}` : "–", fixed(health.damaged_frames, 0), fixed(health.late_frames, 0), Boolean(trouble)];
}

function receiverRows(sender) {
  return Object.entries(sender?.health?.receivers ?? {}).map(([name, health]) => receiverRow(sender.name ?? name, name, health, sender));
}

export function showReceivers(aircraft, ground, hasEnded) {
  const rows = [ground, aircraft].flatMap(receiverRows).map((row) => (hasEnded ? [row[0], "Stopped", ...row.slice(2, -1), false] : row));
  $("#receivers").hidden = !rows.length; // a replay stores no health of its receivers
  rebuild($("#receivers tbody"), rows, () => rows.map((row) => html("tr", {}, ...row.slice(0, -1).map((cell, n) => html("td", { class: n === 1 && row.at(-1) ? "bad" : "" }, cell)))));
}
