// The connection to the handset, which is made anew whenever it fails or falls silent.

/** @import { Choices, Command, Event, News } from "./types" */
/** @typedef {Command | DeviceCommand} Order */
/** @typedef {Event | HeadsetEvent | News | {event: "connected"} | {event: "disconnected"} | {event: "new-user"}} Line */
/** @typedef {Extract<News, {event: "view"}>} Update */
/** @typedef {{reply: Order["command"], error?: string}} Reply */

/** A view comes at least once a second; without one for so long, the page must not look alive. */
const SILENCE_MS = 2500;
const RECONNECT_MS = 500;

/** @type {WebSocket | undefined} */
let socket;
let silenceTimer = 0;
/** @type {string | null | undefined} */
let user;
/** @type {Map<string, ((line: any) => void)[]>} */
const listeners = new Map();
/** @type {((reply: Reply) => void)[]} */
const replyListeners = [];

/**
 * Listens for an event by its name.
 * @template {Line["event"]} Name
 * @param {Name} name
 * @param {(line: Extract<Line, {event: Name}>) => void} listener
 */
export function on(name, listener) {
  listeners.set(name, [...(listeners.get(name) ?? []), listener]);
}

/** @param {(reply: Reply) => void} listener */
export function onReply(listener) {
  replyListeners.push(listener);
}

/**
 * The page's own event `new-user` comes whenever another user or nobody is signed in, even if the page was
 * cut off when that happened. Each part then drops what it has of the last user.
 * @param {Line | Reply} line
 */
function tell(line) {
  if ("event" in line && (line.event === "view" || line.event === "signed-out")) {
    const before = user;
    user = line.event === "view" ? line.status.user : null;
    if (before !== undefined && before !== user) tell({ event: "new-user" });
  }
  if ("event" in line) listeners.get(line.event)?.forEach((listener) => listener(line));
  else replyListeners.forEach((listener) => listener(line));
}

/**
 * Returns whether the line could be sent. An empty one says only that the page is still there.
 * @param {Order | Choices | Record<string, never>} line
 */
export function send(line) {
  if (socket?.readyState !== WebSocket.OPEN) return false;
  socket.send(JSON.stringify(line));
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
    tell({ event: "disconnected" });
    opened.close();
    setTimeout(connect, RECONNECT_MS);
  };
  const awaitNews = () => {
    clearTimeout(silenceTimer);
    silenceTimer = setTimeout(lose, SILENCE_MS);
  };
  opened.onopen = () => tell({ event: "connected" });
  opened.onclose = lose;
  opened.onmessage = ({ data }) => {
    awaitNews();
    tell(JSON.parse(data));
  };
  awaitNews();
}
