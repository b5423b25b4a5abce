// The stream from the monitor. Silence, and updates that were held up on the way, both count as its loss.

const LIMIT_MS = 1500; // updates come four times a second
const RETRY_MS = 1000;
const CLOCK_DRIFT = 1e-3;

export function connect(onUpdate, onLost) {
  const stream = new EventSource("events");
  // The date goes on while a tablet sleeps, which other clocks may not.
  let sentMs = Date.now() + LIMIT_MS;
  let heardMs = Date.now();
  let offsetMs = Infinity;
  let isOpen = true;

  function lose(isRefused = false) {
    if (!isOpen) return;
    isOpen = false;
    stream.close();
    clearInterval(watchdog);
    document.removeEventListener("visibilitychange", check);
    setTimeout(() => connect(onUpdate, onLost), RETRY_MS);
    onLost(isRefused);
  }

  function check() {
    if (Date.now() - sentMs > LIMIT_MS || Date.now() < heardMs) lose();
  }

  const watchdog = setInterval(check, 100);
  document.addEventListener("visibilitychange", check);
  // The browser gives up by itself only when the server has answered, and said no.
  stream.onerror = () => lose(stream.readyState === EventSource.CLOSED);
  stream.onmessage = ({ data }) => {
    const update = JSON.parse(data);
    const isFirst = offsetMs === Infinity;
    offsetMs = Math.min(offsetMs + CLOCK_DRIFT * (Date.now() - heardMs), Date.now() - 1000 * update.clock_s);
    // The first has nothing to be timed by but the request for it.
    sentMs = isFirst ? heardMs + LIMIT_MS / 2 : offsetMs + 1000 * update.clock_s;
    heardMs = Date.now();
    check();
    // That the flight is over stays true, however late it is heard.
    if (isOpen || update.phase === "ended") onUpdate(update, isFirst);
  };
}
