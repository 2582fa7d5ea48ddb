// Makes this browser the handset's microphone and speaker. It goes on being that after a reload.

import { backlog, on, onReply, send } from "./connection.js";
import { byId, setText } from "./dom.js";
import { action } from "./items.js";
import { setPlaying } from "./media.js";
import { setNotice } from "./notices.js";

/** @import { Update } from "./connection.js" */

/** The handset takes a headset that sends nothing for a few of these to have gone. */
const ALIVE_EVERY_MS = 400;
const CLAIM_EVERY_MS = 1000;
/** With more octets than this unsent, sound would arrive too late to be of use. */
const LONGEST_BACKLOG = 64000;
/** Sound that is missing for a shorter time, as during a reload, is not worth a banner. */
const MISSING_MS = 2000;
const WANTED = "headset";
const [WARNING_HZ, NOTE_S] = [[880, 660, 440], 0.15];
const LOCKED = "Keep the screen on. A locked phone may stop playing, and its emergency button is out of reach.";
/**
 * Only with echo cancellation does an iPhone play from its loudspeaker, and Android use the microphone of a
 * Bluetooth headset. An iPad calls itself a Mac.
 */
const IS_MOBILE =
  /Android|iPhone|iPad/.test(navigator.userAgent) || (/Mac/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);

/** @type {{context: AudioContext, microphone: MediaStream, worklet: AudioWorkletNode, rate: number}?} */
let open = null;
/** The handset has accepted us. */
let [isAttached, isOpening] = [false, false];
/** When the sound was last known to work, and why it does not. */
let [workedAt, trouble] = [performance.now(), ""];
/** Our own button is down, or the handset has asked for sound. */
let [isTalking, isWanted] = [false, false];
let [lastSent, lastClaim] = [0, 0];
/** The replies to `headset` that are still to come, of which only the last is to the present claim. */
let replies = 0;
/** @type {WakeLockSentinel | undefined} */
let wakeLock;

// A new tab does as the last one did, and then keeps its own choice whatever another tab chooses.
sessionStorage.setItem(WANTED, String(sessionStorage.getItem(WANTED) ?? localStorage.getItem(WANTED)));

export function isSoundWanted() {
  return sessionStorage.getItem(WANTED) === "true";
}

/** Whether the user takes this page to be their microphone and speaker, and it is not. */
export function isSoundMissing() {
  return isSoundWanted() && !isAttached;
}

/**
 * Sound goes out from the very instant of a press, and not from when the handset asks for it.
 * @param {boolean} held
 */
export function setTalking(held) {
  isTalking = held;
  if (!held) isWanted = false;
  if (held) open?.context.resume();
}

/** Tells a user who is not looking of a trouble that the handset cannot know of, or cannot tell. */
export function warn() {
  navigator.vibrate?.([300, 100, 300]);
  if (!open) return;
  const { context } = open;
  const notes = new OscillatorNode(context, { type: "triangle" });
  WARNING_HZ.forEach((hz, index) => notes.frequency.setValueAtTime(hz, context.currentTime + index * NOTE_S));
  notes.connect(new GainNode(context, { gain: 0.3 })).connect(context.destination);
  notes.start();
  notes.stop(context.currentTime + WARNING_HZ.length * NOTE_S);
}

/** @param {Int16Array} samples */
function handIn(samples) {
  const now = performance.now();
  // The system mutes the track during a telephone call. The handset then falls back, with its tone.
  if (!open || open.microphone.getAudioTracks().some((track) => track.muted || track.readyState === "ended")) return;
  if (!isAttached) {
    if (now - lastClaim > CLAIM_EVERY_MS && send({ command: "headset", on: true, rate: open.rate }))
      [lastClaim, replies] = [now, replies + 1];
    return;
  }
  const isHeard = (isTalking || isWanted) && backlog() < LONGEST_BACKLOG;
  if (!isHeard && now - lastSent < ALIVE_EVERY_MS) return;
  send({ command: "sound", pcm: isHeard ? btoa(String.fromCharCode(...new Uint8Array(samples.buffer))) : "" });
  lastSent = now;
}

async function wake() {
  if (!open) return;
  open.context.resume();
  setPlaying(true);
  if (document.hidden || wakeLock?.released === false) return;
  wakeLock = await navigator.wakeLock?.request("screen").catch(() => undefined);
}

async function start() {
  if (isOpening || open) return;
  isOpening = true;
  trouble = "";
  const context = new AudioContext({ latencyHint: "interactive" });
  try {
    // The handset levels the sound and suppresses noise, and doing either twice would spoil it.
    const audio = { echoCancellation: IS_MOBILE, noiseSuppression: false, autoGainControl: false, channelCount: 1 };
    await context.audioWorklet.addModule("worklet.js");
    const microphone = await navigator.mediaDevices.getUserMedia({ audio });
    const factor = Math.max(1, Math.floor(context.sampleRate / 22050));
    const worklet = new AudioWorkletNode(context, "headset", { outputChannelCount: [1], processorOptions: { factor } });
    context.createMediaStreamSource(microphone).connect(worklet).connect(context.destination);
    worklet.port.onmessage = ({ data }) => handIn(data);
    microphone.getAudioTracks()[0].onended = () => stop("The microphone has gone.");
    open = { context, microphone, worklet, rate: Math.round(context.sampleRate / factor) };
    lastClaim = -Infinity;
    // The user may have turned the sound off while the browser was asking them.
    if (isSoundWanted()) wake();
    else stop();
  } catch (error) {
    context.close();
    trouble = `The browser gives no microphone: ${error instanceof Error ? error.message : error}.`;
  }
  isOpening = false;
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
  if (!why && send({ command: "headset", on: false })) replies++;
  open?.microphone.getTracks().forEach((track) => track.stop());
  open?.context.close();
  wakeLock?.release();
  [open, isAttached] = [null, false];
  setPlaying(false);
  trouble = why ?? "";
}

export function switchSound() {
  const isWanted = !isSoundWanted();
  for (const storage of [localStorage, sessionStorage]) storage.setItem(WANTED, String(isWanted));
  workedAt = performance.now();
  if (isWanted) start();
  else stop();
}

/** The browser keeps to the microphone that it has opened, whatever has been plugged in since. */
function reopen() {
  if (open) stop();
  if (isSoundWanted()) start();
}

/** @param {Update} update */
export function showHeadset({ status }) {
  const isAwake = wakeLock && !wakeLock.released;
  const others = status.devices.headset && !isSoundWanted() ? "Another phone or browser is the headset." : "";
  byId("headset").ariaPressed = String(isAttached);
  setText(byId("headset-note"), isAttached && IS_MOBILE && !isAwake ? LOCKED : others);
  if (!isSoundMissing()) workedAt = performance.now();
  const isMissed = isSoundMissing() && (Boolean(trouble) || performance.now() - workedAt > MISSING_MS);
  setNotice(WANTED, isMissed && "NO SOUND ON THIS PAGE", `${trouble} You cannot talk or listen here.`, [
    ...action(true, "Turn it on", reopen),
    ...action(true, "Leave it off", switchSound),
  ]);
}

byId("headset").onclick = () => (isSoundMissing() ? reopen() : switchSound());
for (const name of ["visibilitychange", "pointerdown", "click", "keydown"]) addEventListener(name, wake);
navigator.mediaDevices?.addEventListener("devicechange", () => (IS_MOBILE || !open) && reopen());
// After a lost connection or a reload, the handset needs a moment to give our earlier claim up.
onReply(({ reply, error }) => {
  if (reply !== "headset" || --replies > 0 || !open || isAttached || lastClaim < 0) return;
  isAttached = !error;
  trouble = error && performance.now() - workedAt > MISSING_MS ? "Another phone or browser has the sound." : "";
});
on("capture", (line) => (isWanted = line.on));
on("sound", ({ pcm }) => {
  const octets = Uint8Array.from(atob(pcm), (character) => character.charCodeAt(0));
  open?.worklet.port.postMessage(new Int16Array(octets.buffer), [octets.buffer]);
});
on("headset-dropped", detach);
on("disconnected", () => {
  if (isAttached) warn();
  replies = 0;
  detach();
});
if (isSoundWanted()) start();
