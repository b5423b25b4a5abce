"use strict";
// Draws each figure from the JSON beside it, one at a time, so the verdict can be read at once.

const AXIS = { automargin: true, gridcolor: "#e6e8ec", zerolinecolor: "#c3c7cf", linecolor: "#8a8f98", showline: true };
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#222" },
    margin: { l: 64, r: 16, t: 30, b: 44 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: true,
    xaxis: AXIS,
    yaxis: AXIS,
  },
};

function datesForSeconds({ data, layout }) {
  // GPS time is read as if it were UTC, so that no time zone shifts it.
  const originMs = Date.parse(`${layout.xaxis.origin.replace(" ", "T")}Z`);
  const date = (seconds) => (seconds === null ? null : new Date(originMs + Math.round(seconds * 1000)).toISOString());
  for (const trace of data) trace.x = trace.x.map(date);
  Object.assign(layout.xaxis, { type: "date", range: layout.xaxis.range.map(date) });
}

function saveButton(format, name) {
  const save = (plot) => Plotly.downloadImage(plot, { format, filename: name, scale: format === "png" ? 2 : 1 });
  return { name: `Save as ${format.toUpperCase()}`, icon: Plotly.Icons[format === "png" ? "camera" : "disk"], click: save };
}

async function draw(figure) {
  const plot = figure.querySelector(".plot");
  const spec = JSON.parse(figure.querySelector("script").textContent);
  if (spec.layout.xaxis?.origin) datesForSeconds(spec);
  if (spec.layout.height) plot.style.height = `${spec.layout.height}px`;
  delete spec.layout.height;
  const modeBarButtons = [[saveButton("png", figure.id), saveButton("svg", figure.id)], ["zoom2d", "pan2d", "resetScale2d"]];
  await Plotly.newPlot(plot, spec.data, { template: TEMPLATE, ...spec.layout }, { responsive: true, displaylogo: false, modeBarButtons });
}

// A figure in a closed part waits until that is opened, as a day may have hundreds.
const begun = new Set();
async function drawShown(part) {
  for (const figure of part.querySelectorAll("figure")) {
    if (begun.has(figure) || figure.closest("details:not([open])")) continue;
    begun.add(figure);
    await draw(figure);
    await new Promise((resume) => setTimeout(resume));
  }
}

function openLinkedPart() {
  const part = document.getElementById(location.hash.slice(1));
  if (part instanceof HTMLDetailsElement) part.open = true;
}

for (const part of document.querySelectorAll("details:not([open])")) part.addEventListener("toggle", () => drawShown(part));
addEventListener("hashchange", openLinkedPart);
openLinkedPart();
drawShown(document).then(() => (document.body.dataset.drawn = ""));
