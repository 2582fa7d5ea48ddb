// Has the browser treat the page as a player. It may then go on playing under a locked screen, and it
// hands us the button of a headset.

import { on, onReply } from "./connection.js";

const RATE = 8000;
/** Chrome makes no media session for a sound that is shorter than five seconds. */
const SILENCE_S = 10;
/** A system pauses its player when a headset is unplugged, and that is no press. */
const UNPLUGGING_MS = 1500;

/** @type {HTMLAudioElement?} */
let player = null;
let pluggedAt = -Infinity;
let letGo = () => {};

function silence() {
  const samples = RATE * SILENCE_S;
  const words = [
    0x46464952,
    36 + samples,
    0x45564157,
    0x20746d66,
    16,
    0x10001,
    RATE,
    RATE,
    0x80001,
    0x61746164,
    samples,
  ];
  return new Blob([Uint32Array.from(words), new Uint8Array(samples).fill(128)], { type: "audio/wav" });
}

/** @param {boolean} isPlaying */
export function setPlaying(isPlaying) {
  if (!isPlaying) {
    letGo();
    return player?.pause();
  }
  player ??= Object.assign(new Audio(URL.createObjectURL(silence())), { loop: true });
  // A browser that wants a tap first gets one with the next that the user makes.
  player.play().catch(() => {});
  if (navigator.mediaSession) navigator.mediaSession.metadata = new MediaMetadata({ title: "talkaround" });
}

/**
 * A headset's button has no release, so one press starts a turn and the next ends it.
 * @param {() => boolean} isHeld
 * @param {(held: boolean) => void} hold
 */
export function onHeadsetButton(isHeld, hold) {
  let isLatched = false;
  letGo = () => {
    if (isLatched) hold(false);
    isLatched = false;
  };
  const toggle = () => {
    if (isLatched && isHeld()) return letGo();
    if (isHeld() || !player || player.paused || performance.now() - pluggedAt < UNPLUGGING_MS) return;
    hold(true);
    isLatched = isHeld();
    // The user has heard the refusal, and their next press begins anew.
    if (!isLatched) hold(false);
  };
  for (const name of /** @type {const} */ (["play", "pause"])) navigator.mediaSession?.setActionHandler(name, toggle);
  navigator.mediaSession?.setActionHandler("stop", letGo);
  navigator.mediaDevices?.addEventListener("devicechange", () => {
    pluggedAt = performance.now();
    letGo();
  });
  on("setback", ({ has_floor }) => has_floor || letGo());
  onReply(({ reply, error }) => reply === "press" && error && letGo());
  for (const name of /** @type {const} */ (["floor-released", "disconnected"])) on(name, letGo);
}
