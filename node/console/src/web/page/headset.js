// Makes this browser the handset's microphone and speaker.

import { backlog, on, onReply, send } from "./connection.js";
import { byId, notify, setText } from "./dom.js";

/** @import { Update } from "./connection.js" */

/** The handset takes a headset that sends nothing for a few of these to have gone. */
const ALIVE_EVERY_MS = 400;
const CLAIM_EVERY_MS = 1000;
/** With more octets than this unsent, sound would arrive too late to be of use. */
const LONGEST_BACKLOG = 64000;
const LOCKED =
  "Keep this page open and the screen on. A locked phone cannot talk or raise an alert, and may stop playing.";

/** @type {{context: AudioContext, microphone: MediaStream, worklet: AudioWorkletNode, rate: number}?} */
let open = null;
/** The handset has accepted us. `wasAttached` is for all time since the user asked. */
let [isAttached, wasAttached, isOpening] = [false, false, false];
/** Our own button is down, or the handset has asked for sound. */
let [isTalking, isWanted] = [false, false];
let [lastSent, lastClaim] = [0, 0];
/** @type {WakeLockSentinel | undefined} */
let wakeLock;

/**
 * Sound goes out from the very instant of a press, and not from when the handset asks for it.
 * @param {boolean} held
 */
export function setTalking(held) {
  isTalking = held;
  if (!held) isWanted = false;
  if (held) open?.context.resume();
}

/** @param {Int16Array} samples */
function handIn(samples) {
  const now = performance.now();
  // The system mutes the track during a telephone call. The handset then falls back, with its tone.
  if (!open || open.microphone.getAudioTracks().some((track) => track.muted || track.readyState === "ended")) return;
  if (!isAttached) {
    if (now - lastClaim > CLAIM_EVERY_MS && send({ command: "headset", on: true, rate: open.rate })) lastClaim = now;
    return;
  }
  const isHeard = (isTalking || isWanted) && backlog() < LONGEST_BACKLOG;
  if (!isHeard && now - lastSent < ALIVE_EVERY_MS) return;
  send({ command: "sound", pcm: isHeard ? btoa(String.fromCharCode(...new Uint8Array(samples.buffer))) : "" });
  lastSent = now;
}

async function keepAwake() {
  if (!open || document.hidden) return;
  open.context.resume();
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
}

async function start() {
  const context = new AudioContext({ latencyHint: "interactive" });
  try {
    // The handset levels the sound and suppresses noise, and doing either twice would spoil it.
    const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, channelCount: 1 };
    await context.audioWorklet.addModule("worklet.js");
    const microphone = await navigator.mediaDevices.getUserMedia({ audio });
    const factor = Math.max(1, Math.floor(context.sampleRate / 22050));
    const worklet = new AudioWorkletNode(context, "headset", { outputChannelCount: [1], processorOptions: { factor } });
    context.createMediaStreamSource(microphone).connect(worklet).connect(context.destination);
    worklet.port.onmessage = ({ data }) => handIn(data);
    microphone.getAudioTracks()[0].onended = () => stop("The microphone has gone.");
    open = { context, microphone, worklet, rate: Math.round(context.sampleRate / factor) };
    [wasAttached, lastClaim] = [false, -Infinity];
    await keepAwake();
  } catch (error) {
    context.close();
    notify(`The browser gives no microphone: ${error instanceof Error ? error.message : error}`);
  }
}

function detach() {
  isAttached = isWanted = false;
}

/**
 * Only a stop that the user asked for is told to the handset. It notices any other by the missing
 * sound, and then warns that the phone has gone.
 * @param {string} [why] The fault that stops the headset.
 */
function stop(why) {
  if (!why) send({ command: "headset", on: false });
  open?.microphone.getTracks().forEach((track) => track.stop());
  open?.context.close();
  wakeLock?.release();
  [open, isAttached] = [null, false];
  if (why) notify(why);
}

/** @param {Update} update */
export function showHeadset({ status }) {
  let note = "";
  if (isAttached)
    note = wakeLock && !wakeLock.released ? LOCKED : `${LOCKED} This browser will not keep the screen on.`;
  else if (open) note = "NO SOUND HERE just now. Tap the page if this lasts.";
  else if (status.devices.headset) note = "Another phone or browser is the headset.";
  byId("headset").ariaPressed = String(isAttached);
  setText(byId("headset-note"), note);
}

byId("headset").onclick = async () => {
  if (isOpening) return;
  if (open) return stop();
  // Browsers give a microphone only to a secure page, and the handset serves one on the same port.
  if (!isSecureContext) return location.replace(location.href.replace(/^http:/, "https:"));
  isOpening = true;
  await start();
  isOpening = false;
};
addEventListener("visibilitychange", keepAwake);
addEventListener("pointerdown", () => open?.context.resume());
onReply(({ reply, error }) => {
  if (reply !== "headset") return;
  // After a lost connection the handset needs a moment to give our earlier claim up.
  if (error && !wasAttached) stop(error);
  else if (!error && open) isAttached = wasAttached = true;
});
on("capture", (line) => (isWanted = line.on));
on("sound", ({ pcm }) => {
  const octets = Uint8Array.from(atob(pcm), (character) => character.charCodeAt(0));
  open?.worklet.port.postMessage(new Int16Array(octets.buffer), [octets.buffer]);
});
on("headset-dropped", detach);
on("disconnected", detach);
