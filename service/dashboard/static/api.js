// Requests to the service. Addresses are relative, so the page also works under a proxy's prefix.

export const LONGEST_CHANGE = 24 * 3600; // seconds; moving a run to a slow disk may take hours

export const runPath = (instrument, run) => `api/v1/runs/${encodeURIComponent(instrument)}/${encodeURIComponent(run)}`;

// Resolves to the answer's JSON. An error has the service's message, any `parts` of that, its `code`,
// and its `status`, which is 0 with no answer.
export async function request(path, { method = "GET", body, seconds = 60 } = {}) {
  const options = { method, cache: "no-store", signal: AbortSignal.timeout(1000 * seconds) };
  if (body) Object.assign(options, { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } });
  let response, text;
  try {
    response = await fetch(path, options);
    text = await response.text();
  } catch {
    throw Object.assign(new Error("The service does not answer."), { status: 0 });
  }
  const answer = text && response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : null;
  if (response.ok) return answer;
  const message = answer?.error?.message ?? `The service answered ${response.status}.`;
  throw Object.assign(new Error(message), { status: response.status, code: answer?.error?.code, parts: answer?.error?.parts, causes: answer?.error?.causes });
}

const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Run `task` now and again `seconds` after each end, until `signal` aborts. A hidden tab goes five times slower.
export async function poll(signal, seconds, task) {
  while (!signal.aborted) {
    await task().catch(reportPageFault);
    await pause(document.hidden ? 5 * seconds : seconds);
  }
}

// Failed requests are shown by the watch on the connection; anything else is a fault of the page.
function reportPageFault(error) {
  if (error.status === undefined) reportError(error);
}

// One call of `task` at a time, with `rest` seconds between them. Calls made meanwhile become a single later one,
// so a slow device never falls behind.
export function coalesced(task, rest = 0) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    running = true;
    while (again) {
      again = false;
      await task().catch(reportPageFault);
      if (rest) await pause(document.hidden ? 10 * rest : rest);
    }
    running = false;
  };
}

// A run's result documents. `ensure` opens the socket unless it is open, and `drop` gives up on a dead one.
export function liveResults(path, signal, onResult) {
  let socket = null;
  const drop = () => {
    const old = socket;
    socket = null;
    if (old?.readyState === WebSocket.CONNECTING) old.onopen = () => old.close();
    else old?.close();
  };
  const ensure = () => {
    if (signal.aborted || (socket && socket.readyState <= WebSocket.OPEN)) return;
    const opened = new WebSocket(new URL(`${path}/live`, document.baseURI).href.replace(/^http/, "ws"));
    opened.onmessage = (event) => opened === socket && onResult(JSON.parse(event.data));
    socket = opened;
  };
  signal.addEventListener("abort", drop);
  return { ensure, drop, isOpen: () => socket?.readyState === WebSocket.OPEN };
}
