// What VPL is made of, as a bar whose whole length is the alert limit. Only with bounds on the troposphere.
import { $, fixed, html, known, rebuild } from "./elements.js";

const ADDED = { duct: "Duct", wall: "Wall", latency: "Link delay" };

export function showParts(aircraft) {
  const now = aircraft && aircraft.state !== "stale" ? aircraft.solution : {};
  const isSolved = known(now.vpl_m) && known(now.vpl_duct_m);
  // The strip keeps its place through an outage, so that the page does not jump.
  $("#parts").hidden &&= !isSolved;
  const added = Object.entries(ADDED).map(([key, label]) => [key, label, now[`vpl_${key}_m`]]).filter(([key, , metres]) => known(metres) && (key !== "latency" || now.reference_moves || metres > 0));
  const restM = now.vpl_m - added.reduce((sum, [, , metres]) => sum + metres, 0);
  const parts = isSolved ? [["noise", now.mode === "carrier" ? "Noise" : "Noise and faults", restM], ...added] : [];
  rebuild($("#parts"), [parts, now.val_m], () => {
    const pieces = parts.map(([key, , metres]) => {
      const piece = html("i", { class: key });
      piece.style.width = `${(100 * metres) / Math.max(now.vpl_m, now.val_m)}%`;
      return piece;
    });
    const labels = parts.map(([key, label, metres]) => html("span", {}, html("i", { class: key }), `${label} ${fixed(metres, 2, " m")}`));
    return [html("b", {}, "Parts of VPL"), html("div", {}, ...pieces), ...(isSolved ? labels : [html("span", {}, "–")])];
  });
}
