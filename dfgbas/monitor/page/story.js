// The demo's account of what is happening, and at its end the way to the report.
import { $, setText } from "./elements.js";

const CLOSED = "The demo has closed. To read the report, paste its address into the address bar.";

// Without the monitor, the account of a stage could be out of date. Only the result stays true.
export function showStory(story, isLost) {
  $("#story").hidden = !story || (isLost && !story.result);
  if (!story) return;
  const report = story.result?.report;
  setText($("#stage-title"), story.title);
  setText($("#stage-text"), story.text);
  setText($("#stage-notes"), [...story.notes, isLost && report && CLOSED].filter(Boolean).join(" "));
  $("#report").hidden = !report;
  $("#open-report").hidden = isLost;
  setText($("#report-address"), report ?? "");
}

// The browser refuses a link from this page to a file.
$("#copy-report").onclick = async () => {
  getSelection().selectAllChildren($("#report-address"));
  const isCopied = await navigator.clipboard?.writeText($("#report-address").textContent).then(() => true, () => false);
  setText($("#copy-report"), isCopied ? "Copied" : "Press Ctrl-C to copy");
};
