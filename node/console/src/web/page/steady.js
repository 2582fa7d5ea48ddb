// Sees to it that a tap acts on what the finger saw.
//
// The page changes by itself, and may do so between the eye and the finger, or between the two taps of a
// double tap. So for a moment after a button has moved or gone, whatever took its place takes no tap.

import { notify } from "./dom.js";
import { onLeaving } from "./tabs.js";

/** A finger that is on its way lands within this time. */
const SETTLING_MS = 700;
/** A button that has moved no further than this is still under the finger. */
const STILL_PX = 12;
const TARGETS = "#banners button, main button, #call-actions button, #people .item:not(.heading)";

/** @typedef {{left: number, top: number, right: number, bottom: number}} Box */
/** @typedef {{box: Box, meaning: string, part?: string}} Seen */

/** @type {(Seen & {element: Element, until: number})[]} */
let ghosts = [];
let timer = 0;

/** @param {Element} element */
function meaningOf(element) {
  return String(element.ariaPressed);
}

/** The part of each target that is in view. */
function look() {
  /** @type {Map<Element, Seen>} */
  const seen = new Map();
  for (const element of document.querySelectorAll(TARGETS)) {
    const own = element.getBoundingClientRect();
    const frame = element.closest(".scrolls, section")?.getBoundingClientRect() ?? own;
    const box = {
      left: own.left,
      right: own.right,
      top: Math.max(own.top, frame.top),
      bottom: Math.min(own.bottom, frame.bottom),
    };
    if (box.bottom > box.top)
      seen.set(element, { box, meaning: meaningOf(element), part: element.closest("section")?.id });
  }
  return seen;
}

/**
 * Whether a tap at this point may have been meant for something that is no longer there.
 * @param {Element} element
 * @param {number} x
 * @param {number} y
 */
function isHaunted(element, x, y) {
  const isAnother = (/** @type {typeof ghosts[0]} */ ghost) =>
    ghost.element === element ? ghost.meaning !== meaningOf(element) : !ghost.element.contains(element);
  return ghosts.some((ghost) => {
    const { left, top, right, bottom } = ghost.box;
    return performance.now() < ghost.until && x >= left && x < right && y >= top && y < bottom && isAnother(ghost);
  });
}

/** @param {Map<Element, Seen>} seen */
function dim(seen) {
  ghosts = ghosts.filter(({ until }) => performance.now() < until);
  for (const element of document.querySelectorAll("[data-settling]")) {
    element.removeAttribute("data-settling");
    element.ariaDisabled = null;
  }
  for (const [element, { box }] of ghosts.length ? seen : [])
    if (isHaunted(element, (box.left + box.right) / 2, (box.top + box.bottom) / 2)) {
      element.setAttribute("data-settling", "");
      element.ariaDisabled = "true";
    }
  clearTimeout(timer);
  if (ghosts.length) timer = setTimeout(() => dim(look()), SETTLING_MS / 4);
}

/** @param {() => void} change A change of the page that the user has not just asked for. */
export function steadily(change) {
  const before = look();
  change();
  const after = look();
  const until = performance.now() + SETTLING_MS;
  for (const [element, { box, meaning, part }] of before) {
    const now = after.get(element);
    const hasMoved = !now || Math.abs(now.box.top - box.top) + Math.abs(now.box.left - box.left) > STILL_PX;
    if (hasMoved || now.meaning !== meaning) ghosts.push({ element, box, meaning, part, until });
  }
  dim(after);
}

// A user who has left a part of the page no longer aims at anything in it.
onLeaving((left) => (ghosts = ghosts.filter(({ part }) => part !== left)));

addEventListener(
  "click",
  (event) => {
    const target = event.target instanceof Element && event.target.closest(TARGETS);
    // A key has no place, and acts on the button that has the focus wherever that is.
    if (!target || !event.detail || !isHaunted(target, event.clientX, event.clientY)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    notify("The screen has just changed. Look, and tap again.");
  },
  true,
);
