// The alert list, and the sound that lasts until someone acknowledges.
import { $, html, post, rebuild, setText } from "./elements.js";

const SIGNS = { alert: "✕ ", stale: "? ", receiver: "✕ ", disk: "✕ ", notice: "", exclusion: "" };
const BEEP_EVERY_MS = 1000;

let waiting = [];
let pageIsLost = false;
let lossIsAcknowledged = false;
let audio = null;
let silenced = new Set();

// The sound stops here even if the monitor cannot be told.
function acknowledge(numbers) {
  for (const number of numbers) silenced.add(number);
  post("acknowledge", numbers);
}

function row(entry) {
  const facts = [entry.time?.slice(11, 19), entry.who, entry.figures, entry.at_start_up && "at start-up", entry.standing ? "in force" : "ended"].filter(Boolean).join(" · ");
  const style = [entry.kind === "stale" ? "lost" : entry.kind, entry.standing && "standing", entry.needs_acknowledging && "new"];
  const title = [SIGNS[entry.kind] + entry.text, entry.satellites.join(" "), entry.times > 1 && `${entry.times} times`].filter(Boolean).join(" · ");
  const item = html("li", { class: style.filter(Boolean).join(" ") }, html("div", {}, title, html("small", {}, facts)));
  if (entry.needs_acknowledging) {
    item.append(html("button", {}, "Acknowledge"));
    item.lastChild.onclick = () => acknowledge([entry.number]);
  }
  return item;
}

const needsEar = () => (pageIsLost && !lossIsAcknowledged) || waiting.some((number) => !silenced.has(number));

// Once the demo has closed, no monitor is left to tell, so the page keeps its own acknowledgements.
export function showAlerts(listed, isLost, hasClosed = false) {
  silenced = new Set(listed.filter((entry) => entry.needs_acknowledging && silenced.has(entry.number)).map((entry) => entry.number));
  const entries = listed.map((entry) => (hasClosed && silenced.has(entry.number) ? { ...entry, needs_acknowledging: false } : entry));
  waiting = entries.filter((entry) => entry.needs_acknowledging).map((entry) => entry.number);
  lossIsAcknowledged &&= isLost;
  pageIsLost = isLost;
  $("#acknowledge").disabled = !waiting.length && (!isLost || lossIsAcknowledged);
  setText($("#acknowledge"), `Acknowledge all${waiting.length ? ` (${waiting.length})` : ""}`);
  rebuild($("#alerts ol"), entries, () => (entries.length ? entries.map(row) : [html("li", {}, "None so far")]));
}

function beep() {
  const [tone, volume] = [new OscillatorNode(audio, { type: "square", frequency: 880 }), new GainNode(audio, { gain: 0.15 })];
  tone.connect(volume).connect(audio.destination);
  tone.start();
  tone.stop(audio.currentTime + 0.18);
}

// Only what this page has shown is acknowledged, so a newer alert still sounds.
$("#acknowledge").onclick = () => {
  lossIsAcknowledged = pageIsLost;
  if (waiting.length) acknowledge(waiting);
};

// Browsers allow sound only after a click, so it starts off. One beep proves that it works.
$("#sound").onclick = () => {
  audio?.close();
  audio = audio ? null : new AudioContext();
  $("#sound").setAttribute("aria-pressed", Boolean(audio));
  setText($("#sound"), audio ? "Sound on" : "Sound off");
  if (audio) beep();
};

setInterval(() => audio && needsEar() && beep(), BEEP_EVERY_MS);
