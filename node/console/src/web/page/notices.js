// The banners that only this page can know of, such as one for an alert that it could not send.

/** @import { Row } from "./items.js" */

/** @type {Map<string, Row>} */
const standing = new Map();
let redraw = () => {};

/**
 * Puts a banner up, or with no title takes it down.
 * @param {string} key
 * @param {string | false} title
 * @param {string} [advice]
 * @param {Row["actions"]} [actions]
 */
export function setNotice(key, title, advice = "", actions = []) {
  const old = standing.get(key);
  if (title) standing.set(key, { key: `page ${key}`, title, facts: [advice], look: "plain", actions });
  else standing.delete(key);
  if ((old?.title ?? false) !== title || (old && old.facts[0] !== advice)) queueMicrotask(redraw);
}

export function notices() {
  return [...standing.values()];
}

/** @param {() => void} listener */
export function onNotices(listener) {
  redraw = listener;
}
