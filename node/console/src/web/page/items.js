// Lays out the view's items and their buttons, and carries out what a button stands for.

import { notify, order, setText, showFacts, sync } from "./dom.js";
import { ask, offer } from "./question.js";

/** @import { Action, Deed, Item, Place } from "./types" */
/** @import { Order } from "./connection.js" */
/** @typedef {Omit<Action, "deed"> & {deed: Deed | (() => void), key?: string}} Button An action of the view's, or of the page's own. */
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

/** @param {Button} button */
function carryOut({ deed, question }) {
  const act = typeof deed === "function" ? deed : () => doers[deed.does]?.(deed);
  if (question) ask(question, act);
  else act();
}

/**
 * @param {Element} parent
 * @param {Button[]} actions
 */
export function showActions(parent, actions) {
  const keyOf = (/** @type {Button} */ action) => action.key ?? action.label;
  sync(parent, "button", actions, keyOf, (button, action) => {
    if (action.question) offer(action.question);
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
  // The clipboard's own interface needs a permission in some browsers, and this does not.
  const text = document.body.appendChild(document.createElement("textarea"));
  text.value = coordinates;
  text.select();
  notify(`${document.execCommand("copy") ? "Copied" : "Could not copy"}: ${coordinates}`);
  text.remove();
}

onDeed("send", ({ what }) => order(what));
onDeed("copy", ({ what }) => copy(what));
