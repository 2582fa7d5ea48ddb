// The one way that anything gets onto the page: as text.

import { send } from "./connection.js";

/** @import { Order } from "./connection.js" */

const NOTICE_MS = 8000;
let noticeTimer = 0;

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id */
export function field(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/**
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Shows a line above the talk button for a few seconds.
 * @param {string} text
 */
export function notify(text) {
  setText(byId("message"), text);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => setText(byId("message"), ""), NOTICE_MS);
}

/**
 * Sends a command of the user's, or tells them that it cannot. Returns whether it was sent.
 * @param {Order} command
 */
export function order(command) {
  const isSent = send(command);
  if (!isSent) notify("Not sent: the handset is not connected.");
  return isSent;
}

/**
 * Keeps the child of each key, so that a button never becomes another's under a finger.
 * @template T
 * @param {Element} parent
 * @param {string} tag
 * @param {T[]} values
 * @param {(value: T) => string} keyOf
 * @param {(child: HTMLElement, value: T) => void} fill
 */
export function sync(parent, tag, values, keyOf, fill) {
  const children = /** @type {HTMLElement[]} */ ([...parent.children]);
  /** @type {Map<string, number>} Values that share a key, such as two handsets of one user, are numbered. */
  const counts = new Map();
  const ownKeys = values.map(keyOf).map((key) => {
    const earlier = counts.get(key) ?? 0;
    counts.set(key, earlier + 1);
    return earlier ? `${key} ${earlier}` : key;
  });
  const keys = new Set(ownKeys);
  children.filter((child) => !keys.has(child.dataset.key ?? "")).forEach((child) => child.remove());
  const kept = new Map(children.map((child) => [child.dataset.key, child]));
  let place = parent.firstElementChild;
  for (const [index, value] of values.entries()) {
    const key = ownKeys[index];
    const child = kept.get(key) ?? document.createElement(tag);
    if (child === place) place = place.nextElementSibling;
    else parent.insertBefore(child, place).dataset.key = key;
    fill(child, value);
  }
}

/** @param {(string | null)[]} facts */
export function joined(facts) {
  return facts.filter(Boolean).join(" · ");
}

/**
 * Shows facts so that a line breaks between them, and not in the middle of coordinates.
 * @param {Element} parent
 * @param {string[]} facts
 */
export function showFacts(parent, facts) {
  const keyOf = (/** @type {number} */ index) => String(index);
  sync(parent, "span", [...facts.keys()], keyOf, (span, index) => {
    span.className = "fact";
    setText(span, index + 1 < facts.length ? `${facts[index]} · ` : facts[index]);
  });
}

/**
 * @param {Element} select
 * @param {[string, string][]} options Each a value and its label.
 */
export function showOptions(select, options) {
  const keyOf = (/** @type {[string, string]} */ [value]) => value;
  sync(select, "option", options, keyOf, (option, [value, label]) => {
    option.setAttribute("value", value);
    setText(option, label);
  });
}
