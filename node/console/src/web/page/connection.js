// The connection to the handset, which is made anew whenever it fails or falls silent.

/** A status comes at least once a second; without one for so long, the page must not look alive. */
const SILENCE_MS = 2500;
const RECONNECT_MS = 500;

/** @type {WebSocket | undefined} */
let socket;
let silenceTimer = 0;
/** @type {Map<string, ((line: any) => void)[]>} */
const listeners = new Map();

/**
 * Listens for an event by its name, for `reply NAME`, for any `reply`, or for `disconnected`.
 * @param {string} name
 * @param {(line: any) => void} listener
 */
export function on(name, listener) {
  listeners.set(name, [...(listeners.get(name) ?? []), listener]);
}

/**
 * @param {string} name
 * @param {Line} line
 */
function tell(name, line) {
  listeners.get(name)?.forEach((listener) => listener(line));
}

/**
 * Returns whether the command could be sent.
 * @param {Command | {}} command
 */
export function send(command) {
  if (socket?.readyState !== WebSocket.OPEN) return false;
  socket.send(JSON.stringify(command));
  return true;
}

/** The octets that wait to be sent. */
export function backlog() {
  return socket?.bufferedAmount ?? 0;
}

export function connect() {
  const opened = (socket = new WebSocket(new URL("socket", location.href.replace(/^http/, "ws"))));
  const lose = () => {
    clearTimeout(silenceTimer);
    opened.onclose = opened.onmessage = null;
    tell("disconnected", {});
    opened.close();
    setTimeout(connect, RECONNECT_MS);
  };
  const awaitNews = () => {
    clearTimeout(silenceTimer);
    silenceTimer = setTimeout(lose, SILENCE_MS);
  };
  opened.onclose = lose;
  opened.onmessage = ({ data }) => {
    awaitNews();
    const line = JSON.parse(data);
    tell(line.event ?? `reply ${line.reply}`, line);
    if (line.reply) tell("reply", line);
  };
  awaitNews();
}
