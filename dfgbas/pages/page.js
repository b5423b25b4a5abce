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

async function drawAll() {
  for (const figure of document.querySelectorAll("figure")) {
    const plot = figure.querySelector(".plot");
    const spec = JSON.parse(figure.querySelector("script").textContent);
    if (spec.layout.xaxis?.origin) datesForSeconds(spec);
    if (spec.layout.height) plot.style.height = `${spec.layout.height}px`;
    delete spec.layout.height;
    const modeBarButtons = [[saveButton("png", figure.id), saveButton("svg", figure.id)], ["zoom2d", "pan2d", "resetScale2d"]];
    await Plotly.newPlot(plot, spec.data, { template: TEMPLATE, ...spec.layout }, { responsive: true, displaylogo: false, modeBarButtons });
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "";
}

drawAll();
