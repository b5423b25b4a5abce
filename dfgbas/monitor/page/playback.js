// The controls of a finished run that is being played.
import { $, post, setText } from "./elements.js";

const slider = $("#position");
let isHeld = false;
let isPlaying = false;

function clock(seconds) {
  const whole = Math.floor(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export function showPlayback(playback) {
  $("#playback").hidden = !playback;
  if (!playback) return;
  isPlaying = playback.playing;
  setText($("#play"), isPlaying ? "Pause" : "Play");
  slider.max = playback.length_s;
  if (!isHeld) slider.value = playback.position_s;
  if (document.activeElement !== $("#speed")) $("#speed").value = playback.speed;
  setText($("#elapsed"), `${clock(slider.valueAsNumber)} of ${clock(playback.length_s)}`);
}

$("#play").onclick = () => post("playback", { playing: !isPlaying });
$("#speed").onchange = () => post("playback", { speed: Number($("#speed").value) });
slider.oninput = () => (isHeld = true);
slider.onchange = async () => {
  await post("playback", { position_s: slider.valueAsNumber });
  isHeld = false;
};
