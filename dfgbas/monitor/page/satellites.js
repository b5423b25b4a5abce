// The sky plot, the ionosphere rates and the B-values.
import { Canvas, ticks } from "./canvas.js";
import { $, html, known, rebuild, words } from "./elements.js";

const RATIO_RANGE = [-1.3, 2.6]; // powers of ten

export function drawSky(channels) {
  const canvas = new Canvas("sky");
  const [x, y] = [canvas.width / 2, canvas.height / 2];
  const reach = Math.min(x, y) - 14;
  const place = (azimuthDeg, share) => [x + share * reach * Math.sin((azimuthDeg * Math.PI) / 180), y - share * reach * Math.cos((azimuthDeg * Math.PI) / 180)];
  for (const ring of [1, 2, 3]) canvas.add("circle", { class: "grid", cx: x, cy: y, r: (reach * ring) / 3 });
  [..."NESW"].forEach((letter, n) => canvas.text(...place(90 * n, 1 + 8 / reach), letter));
  const [reasons, labels] = [new Map(), []];
  for (const each of channels) {
    if (each.exclusion) reasons.set(each.exclusion, [...(reasons.get(each.exclusion) ?? []), each.satellite]);
    if (!known(each.azimuth_deg) || !known(each.elevation_deg)) continue;
    const [cx, cy] = place(each.azimuth_deg, 1 - Math.max(each.elevation_deg, 0) / 90);
    if (each.exclusion) canvas.cross(cx, cy, 4);
    else canvas.add("circle", { class: "fill", cx, cy, r: 4.5 });
    const isFree = ([lx, ly]) => labels.every(([ox, oy]) => Math.abs(ox - lx) > 24 || Math.abs(oy - ly) > 11);
    labels.push([[cx, cy - 11], [cx, cy + 12], [cx + 18, cy], [cx - 18, cy]].find(isFree) ?? [cx, cy - 11]);
    canvas.text(...labels.at(-1), each.satellite, "middle", each.exclusion ? "bad" : "ink");
  }
  canvas.show();
  rebuild($("#sky ul"), [...reasons], (list) => list.map(([reason, names]) => html("li", {}, html("b", {}, `✕ ${words(reason)}: `), names.join(" "))));
}

function bySatellite(canvas, lists, range) {
  const names = [...new Set(lists.flat().map((each) => each.satellite))].sort();
  canvas.setScale([-0.5, names.length - 0.5], range);
  for (const [n, name] of names.entries()) {
    const [x, y] = [canvas.x(n), canvas.box.bottom + 4];
    canvas.add("text", { x, y, "text-anchor": "end", "dominant-baseline": "central", transform: `rotate(-90 ${x} ${y})` }, name);
  }
  return [(each) => canvas.x(names.indexOf(each.satellite)), canvas.x(1) - canvas.x(0)];
}

const isTested = (each) => known(each.iono_rate_m_s) && each.iono_threshold_m_s > 0;
const ratioOf = (each) => Math.abs(each.iono_rate_m_s) / each.iono_threshold_m_s;

export function drawIono(air, ground) {
  const canvas = new Canvas("iono", 30);
  const worstFirst = ground.flat().filter(isTested).sort((a, b) => ratioOf(b) - ratioOf(a));
  const worst = worstFirst.filter((each, n) => worstFirst.findIndex((other) => other.satellite === each.satellite) === n);
  if (!air.some(isTested) && !worst.length) return canvas.show("No satellite is being tested");
  const [xOf, pitch] = bySatellite(canvas, [air.filter(isTested), worst], RATIO_RANGE);
  const width = Math.min(0.6 * pitch, 24);
  const yOf = (each) => canvas.y(Math.min(Math.max(Math.log10(ratioOf(each)), RATIO_RANGE[0] + 0.04), RATIO_RANGE[1]));
  canvas.yGrid([-1, 0, 1, 2], (power) => `×${10 ** power}`);
  for (const each of air.filter(isTested)) {
    canvas.add("rect", { class: ratioOf(each) > 1 ? "over" : "fill", x: xOf(each) - width / 2, width, y: yOf(each), height: canvas.box.bottom - yOf(each) });
  }
  for (const each of worst) canvas.add("path", { class: "ink", d: `M${xOf(each)},${yOf(each) - 5}l5,5l-5,5l-5,-5z` });
  canvas.add("path", { class: "limit", d: `M${canvas.box.left},${canvas.y(0)}H${canvas.box.right}` });
  canvas.show();
}

export function drawBValues(receivers) {
  const canvas = new Canvas("b-values", 30);
  const lists = Object.entries(receivers).map(([name, channels]) => [name.replace(/\D/g, ""), channels.filter((each) => known(each.b_m))]);
  const all = lists.flatMap(([, channels]) => channels);
  if (!all.length) return canvas.show(lists.length === 1 ? "B-values take two reference receivers" : "No B-values");
  const reachM = Math.max(0.5, ...all.map((each) => Math.ceil(2.2 * Math.abs(each.b_m)) / 2));
  const [xOf, pitch] = bySatellite(canvas, [all], [-reachM, reachM]);
  canvas.yGrid(ticks(-reachM, reachM, 5));
  for (const x of new Set(all.map(xOf))) canvas.add("path", { class: "grid", d: `M${x + pitch / 2},${canvas.box.top}V${canvas.box.bottom}` });
  lists.forEach(([number, channels], n) => {
    const shift = (0.8 * pitch * (n - (lists.length - 1) / 2)) / lists.length;
    for (const each of channels) canvas.text(xOf(each) + shift, canvas.y(each.b_m), number, "middle", "ink");
  });
  canvas.show();
}
