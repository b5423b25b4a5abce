// Protection levels, their limits and the errors over the last minutes.
import { Canvas, ticks } from "./canvas.js";

const SHORTEST_S = 120;
const LONGEST_S = 600;
const GPS_EPOCH_MS = Date.UTC(1980, 0, 6);

const clockText = (timeS) => new Date(GPS_EPOCH_MS + timeS * 1000).toISOString().slice(11, timeS % 60 ? 19 : 16);

// No line is drawn across a time of which nothing was heard.
export function withBreaks(points, health) {
  const longestS = Math.max(2, (health?.max_silence_s ?? 0) * (health?.speed ?? 1));
  return points.flatMap((point, n) => (points[n + 1]?.time_s - point.time_s > longestS ? [point, { time_s: point.time_s + 0.5, usable: point.usable }] : [point]));
}

export function drawLevels(panel, points, [level, limit, error]) {
  const canvas = new Canvas(panel);
  if (!points.length) return canvas.show("No solution yet");
  const endS = points.at(-1).time_s;
  const spanS = Math.min(Math.max(endS - points[0].time_s, SHORTEST_S), LONGEST_S);
  const peak = (key) => Math.max(0, ...points.map((point) => point[key] ?? 0));
  // A level far over its limit says no more than one at twice the limit.
  const topM = 1.1 * (Math.max(peak(limit), peak(error), Math.min(peak(level), 2 * peak(limit))) || 10);
  canvas.setScale([endS - spanS, endS], [0, topM]);
  canvas.yGrid(ticks(0, topM, 5));
  const stepS = [30, 60, 120, 300].find((each) => (each / spanS) * canvas.width > 70) ?? 300;
  canvas.xGrid(Array.from({ length: Math.floor(endS / stepS) - Math.ceil((endS - spanS) / stepS) + 1 }, (_, n) => (Math.floor(endS / stepS) - n) * stepS), clockText);

  let fromS = null;
  for (const point of [...points, { time_s: endS, usable: true }]) {
    if (!point.usable) fromS ??= point.time_s;
    else if (fromS !== null) {
      const width = Math.max(canvas.x(point.time_s) - canvas.x(fromS), 2);
      canvas.add("rect", { class: "outage", x: canvas.x(point.time_s) - width, width, y: canvas.box.top, height: canvas.box.bottom - canvas.box.top });
      fromS = null;
    }
  }
  for (const [style, key] of [["limit", limit], ["error", error], ["level", level]]) {
    canvas.line(style, points.map((point) => [point.time_s, point[key]]));
  }
  canvas.show();
}
