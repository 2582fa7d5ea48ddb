// The one way that anything gets onto the page: as text.

import { send } from "./connection.js";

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
 * Sends a command of the user's, and tells them if that is not possible.
 * @param {Command} command
 */
export function order(command) {
  if (!send(command)) notify("Not sent: the handset is not connected.");
}

/**
 * Carries an action out, if need be once the user has said yes. The dialog is not modal, so the talk
 * and emergency buttons still work while it is open.
 * @param {Action} action
 */
function carryOut({ command, question }) {
  const act = typeof command === "function" ? command : () => order(command);
  if (!question) return act();
  const dialog = /** @type {HTMLDialogElement} */ (byId("question"));
  setText(byId("question-text"), question);
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue === "yes" && act();
  dialog.show();
}

/**
 * Keeps the child of each key, so that a button never becomes another's under a finger.
 * @template T
 * @param {Element} parent
 * @param {T[]} values
 * @param {(value: T) => string} keyOf
 * @param {() => HTMLElement} make
 * @param {(child: HTMLElement, value: T) => void} fill
 */
function sync(parent, values, keyOf, make, fill) {
  const children = /** @type {HTMLElement[]} */ ([...parent.children]);
  const keys = new Set(values.map(keyOf));
  children.filter((child) => !keys.has(child.dataset.key ?? "")).forEach((child) => child.remove());
  const kept = new Map(children.map((child) => [child.dataset.key, child]));
  let place = parent.firstElementChild;
  for (const value of values) {
    const key = keyOf(value);
    const child = kept.get(key) ?? make();
    kept.delete(key);
    if (child === place) place = place.nextElementSibling;
    else parent.insertBefore(child, place).dataset.key = key;
    fill(child, value);
  }
  while (parent.children.length > values.length) parent.lastElementChild?.remove();
}

/**
 * @param {Element} parent
 * @param {Action[]} actions
 */
export function showActions(parent, actions) {
  // A number in a label, such as the volume, does not make it another button.
  const keyOf = (/** @type {Action} */ action) => action.label.split(" (")[0];
  sync(parent, actions, keyOf, () => document.createElement("button"), (button, action) => {
    setText(button, action.label);
    button.ariaPressed = action.on === undefined ? null : String(action.on);
    button.onclick = (event) => {
      event.stopPropagation();
      carryOut(action);
    };
  });
}

/**
 * @param {Element} parent
 * @param {Item[]} items
 */
export function showItems(parent, items) {
  const make = () => {
    const [item, words, actions] = ["div", "div", "div"].map((tag) => document.createElement(tag));
    words.append(document.createElement("strong"), document.createElement("small"));
    actions.className = "row";
    item.append(words, actions);
    return item;
  };
  sync(parent, items, (item) => item.key, make, (element, { title, detail, look, actions, choose }) => {
    const [words, buttons] = element.children;
    element.className = `item ${look}`;
    element.onclick = choose ?? null;
    element.onkeydown = (event) => event.key === "Enter" && event.target === element ? choose?.() : undefined;
    if (choose) element.tabIndex = 0;
    setText(words.children[0], title);
    setText(words.children[1], detail);
    showActions(buttons, actions);
  });
}

/**
 * @param {Element} select
 * @param {[string, string][]} options Each a value and its label.
 */
export function showOptions(select, options) {
  sync(select, options, ([value]) => value, () => document.createElement("option"), (option, [value, label]) => {
    option.setAttribute("value", value);
    setText(option, label);
  });
}

/**
 * A button, or none if it is not offered.
 * @param {unknown} offered
 * @param {string} label
 * @param {Action["command"]} command
 * @param {boolean} [on]
 * @returns {Action[]}
 */
export function action(offered, label, command, on) {
  return offered ? [{ label, command, on }] : [];
}

/**
 * The same buttons, with a question that the user must say yes to first.
 * @param {string} question
 * @param {Action[]} actions
 * @returns {Action[]}
 */
export function confirmed(question, actions) {
  return actions.map((action) => ({ ...action, question }));
}
