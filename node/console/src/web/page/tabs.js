// Which part of the page is open. A phone shows one at a time, and a desk has most of them side by side.

import { byId } from "./dom.js";

const desk = matchMedia("(width >= 960px) and (height >= 520px)");
/** On a desk, only these take turns. */
const SIDE = ["writing", "replay", "me"];

/** @type {((left: string) => void)[]} */
const listeners = [];

export function isDesk() {
  return desk.matches;
}

/** @param {string} id */
export function isOpen(id) {
  return document.body.dataset.tab === id;
}

/** @param {(left: string) => void} listener It is given the part that the user has left. */
export function onLeaving(listener) {
  listeners.push(listener);
}

/** @param {string} id */
export function openTab(id) {
  if (isDesk() && !SIDE.includes(id)) return;
  const left = document.body.dataset.tab ?? "";
  document.body.dataset.tab = id;
  for (const section of document.querySelectorAll("section")) section.classList.toggle("open", section.id === id);
  for (const button of document.querySelectorAll("nav button"))
    button.ariaCurrent = String(button.getAttribute("data-opens") === id);
  if (left !== id) listeners.forEach((listener) => listener(left));
}

export function openFirstTab() {
  openTab(isDesk() ? SIDE[0] : "now");
}

for (const button of document.querySelectorAll("[data-opens]"))
  button.addEventListener("click", () => openTab(button.getAttribute("data-opens") ?? ""));
// A phone whose keyboard comes up changes its height, and must not lose the form for that.
desk.addEventListener("change", () => isDesk() && !SIDE.some(isOpen) && openFirstTab());
byId("alert-count").onclick = openFirstTab;
openFirstTab();
