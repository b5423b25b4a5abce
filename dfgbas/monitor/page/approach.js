// The needles, and the approach in plan and profile. The aircraft flies from left to right.
import { Canvas, ticks } from "./canvas.js";
import { known } from "./elements.js";

const FULL_SCALE_DDM = { lateral: 0.155, vertical: 0.175 };
const NO_APPROACH = "No approach is broadcast";

const clip = (value, low, high) => Math.min(Math.max(value, low), high);

function offText(metres, positive, negative) {
  const size = Math.abs(metres);
  return `${size >= 1000 ? `${(size / 1000).toFixed(1)} km` : `${size.toFixed(size < 100 ? 1 : 0)} m`} ${metres > 0 ? positive : negative}`;
}

export function drawNeedles(aircraft) {
  const canvas = new Canvas("needles");
  if (!aircraft?.health?.approach) return canvas.show(aircraft ? "No approach" : "No aircraft");
  const reach = Math.min(canvas.width, canvas.height - 40) / 2 - 6;
  const [x, y] = [canvas.width / 2, reach + 6];
  // As in a cockpit, needles that must not be used are out of sight, and those in sight show where the path is.
  if (aircraft.state !== "available") {
    canvas.text(x, y, aircraft.state === "alert" ? "FLAGGED" : "", "middle", "flag");
    return canvas.show();
  }
  const { lateral_ddm: left, vertical_ddm: high, lateral_deviation_m: leftM, vertical_deviation_m: highM } = aircraft.solution;
  for (const step of [-1, -0.5, 0.5, 1]) {
    canvas.add("circle", { class: "dot", cx: x + step * reach, cy: y, r: 3 });
    canvas.add("circle", { class: "dot", cx: x, cy: y + step * reach, r: 3 });
  }
  canvas.add("circle", { class: "dot", cx: x, cy: y, r: 7 });
  if (known(left)) canvas.add("path", { class: "needle", d: `M${x + reach * clip(left / FULL_SCALE_DDM.lateral, -1, 1)},${y - 0.8 * reach}v${1.6 * reach}` });
  if (known(high)) canvas.add("path", { class: "needle", d: `M${x - 0.8 * reach},${y + reach * clip(high / FULL_SCALE_DDM.vertical, -1, 1)}h${1.6 * reach}` });
  canvas.text(x, canvas.height - 25, known(left) && known(leftM) ? offText(leftM, "left", "right") : "No lateral guidance here", "middle", "strong");
  canvas.text(x, canvas.height - 8, known(high) && known(highM) ? offText(highM, "high", "low") : "No glide path here", "middle", "strong");
  canvas.show();
}

// The view closes in as the aircraft does.
function alongRangeKm(now, approach) {
  const km = now.to_threshold_m / 1000;
  return [Math.max(1.3 * km, 2), Math.min(1.15 * km, -clip(approach.length_m / 1000, 0.5, Math.max(km / 3, 1)))];
}

function drawTrack(canvas, points, now, place) {
  canvas.line("level", points.map(place));
  const [along, across] = place(now);
  if (now === points.at(-1) && now.usable) canvas.add("circle", { class: "ink", cx: canvas.x(along), cy: canvas.y(across), r: 5 });
  else canvas.cross(canvas.x(along), canvas.y(across));
  canvas.show();
}

const inKm = (metres) => (known(metres) ? metres / 1000 : null);

export function drawApproach(aircraft, points) {
  const [plan, profile] = [new Canvas("plan"), new Canvas("profile")];
  const approach = aircraft?.health?.approach;
  const now = points.findLast((point) => [point.to_threshold_m, point.lateral_deviation_m, point.above_threshold_m].every(known));
  if (!approach || !now) {
    for (const canvas of [plan, profile]) canvas.show(approach || !aircraft ? "No position yet" : NO_APPROACH);
    return;
  }
  const [farKm, nearKm] = alongRangeKm(now, approach);
  const sideKm = Math.max(1.3 * Math.abs(now.lateral_deviation_m / 1000), (farKm - nearKm) / 20);
  const pathM = (km) => approach.tch_m + 1000 * km * Math.tan((approach.glide_path_deg * Math.PI) / 180);
  const [lowM, highM] = [Math.min(0, 1.3 * now.above_threshold_m), 1.3 * Math.max(now.above_threshold_m, pathM(1.5))];
  plan.setScale([farKm, nearKm], [-sideKm, sideKm]);
  plan.yGrid(ticks(-sideKm, sideKm, 4), (km) => (km ? `${Math.abs(km)}${km > 0 ? "L" : "R"}` : "0"));
  profile.setScale([farKm, nearKm], [lowM, highM]);
  profile.yGrid(ticks(lowM, highM, 4));
  for (const canvas of [plan, profile]) {
    canvas.xGrid(ticks(nearKm, farKm, 5));
    canvas.line("runway", [[0, 0], [-approach.length_m / 1000, 0]]);
  }
  plan.line("course", [[farKm, 0], [0, 0]]);
  profile.line("course", [[farKm, pathM(farKm)], [0, pathM(0)]]);
  drawTrack(plan, points, now, (point) => [inKm(point.to_threshold_m), inKm(point.lateral_deviation_m)]);
  // On the way in, the outbound leg would lie across the profile.
  const farthest = points.reduce((best, point, n) => ((point.to_threshold_m ?? -Infinity) > (points[best].to_threshold_m ?? -Infinity) ? n : best), 0);
  const isInbound = points[farthest].to_threshold_m > now.to_threshold_m + 200;
  drawTrack(profile, isInbound ? points.slice(farthest) : points, now, (point) => [inKm(point.to_threshold_m), point.above_threshold_m]);
}
