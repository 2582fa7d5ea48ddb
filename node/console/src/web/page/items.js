// Lays out the view's items and their buttons, and carries out what a button stands for.

import { byId, notify, order, setText, showFacts, sync } from "./dom.js";

/** @import { Action, Deed, Item, Place } from "./types" */
/** @import { Order } from "./connection.js" */
/** @typedef {Omit<Action, "deed"> & {deed: Deed | (() => void)}} Button An action of the view's, or of the page's own. */
/** @typedef {Omit<Item, "look" | "actions"> & {look: string, actions: Button[], choose?: () => void}} Row */

/** @type {{[Kind in Deed["does"]]?: (deed: any) => void}} */
const doers = {};

/**
 * Says how a kind of deed is done. The part of the page that a deed is about calls this.
 * @template {Deed["does"]} Kind
 * @param {Kind} kind
 * @param {(deed: Extract<Deed, {does: Kind}>) => void} doer
 */
export function onDeed(kind, doer) {
  doers[kind] = doer;
}

/**
 * Carries an action out, if need be once the user has said yes. The dialog is not modal, so the talk
 * and emergency buttons still work while it is open.
 * @param {Button} button
 */
function carryOut({ deed, question }) {
  const act = typeof deed === "function" ? deed : () => doers[deed.does]?.(deed);
  if (!question) return act();
  const dialog = /** @type {HTMLDialogElement} */ (byId("question"));
  setText(byId("question-text"), `${question.text} ${question.consequence}`);
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue === "yes" && act();
  dialog.show();
}

/**
 * @param {Element} parent
 * @param {Button[]} actions
 */
export function showActions(parent, actions) {
  // A number in a label, such as the volume, does not make it another button.
  const keyOf = (/** @type {Button} */ action) => action.label.split(" (")[0];
  sync(parent, "button", actions, keyOf, (button, action) => {
    setText(button, action.label);
    button.ariaPressed = action.on === undefined ? null : String(action.on);
    button.onclick = (event) => {
      event.stopPropagation();
      carryOut(action);
    };
  });
}

/**
 * @param {HTMLElement} element
 * @param {Row} row
 */
function fillRow(element, { title, facts, more, look, actions, choose }) {
  if (!element.children.length) {
    const [words, buttons] = [document.createElement("div"), document.createElement("div")];
    words.append(document.createElement("strong"), document.createElement("small"));
    buttons.className = "row";
    element.append(words, buttons);
  }
  const [words, buttons] = element.children;
  element.className = `item ${look}`;
  element.onclick = choose ?? null;
  element.onkeydown = (event) => (event.key === "Enter" && event.target === element ? choose?.() : undefined);
  if (choose) element.tabIndex = 0;
  setText(words.children[0], title);
  showFacts(words.children[1], facts.concat(more ?? []));
  showActions(buttons, actions);
}

/**
 * @param {Element} parent
 * @param {Row[]} rows
 */
export function showItems(parent, rows) {
  sync(parent, "div", rows, (row) => row.key, fillRow);
}

/**
 * A button of the page's own, or none if it is not offered.
 * @param {unknown} offered
 * @param {string} label
 * @param {Order | (() => void)} effect
 * @param {boolean} [on]
 * @returns {Button[]}
 */
export function action(offered, label, effect, on) {
  return offered ? [{ label, deed: typeof effect === "function" ? effect : () => order(effect), on }] : [];
}

/** @param {Place} place */
export function copy({ coordinates }) {
  // The clipboard's own interface exists only over HTTPS, and this works on a plain link too.
  const text = document.body.appendChild(document.createElement("textarea"));
  text.value = coordinates;
  text.select();
  notify(`${document.execCommand("copy") ? "Copied" : "Could not copy"}: ${coordinates}`);
  text.remove();
}

onDeed("send", ({ what }) => order(what));
onDeed("copy", ({ what }) => copy(what));
