// The shapes of the handset's status, and the one way that anything gets onto the page: as text.

/**
 * @typedef {{lat: number, lon: number, age_s: number}} Place
 * @typedef {{command: string} & Record<string, unknown>} Command
 * @typedef {{user: string, alias: string, organization: string, group: string?, group_alias: string?,
 *   call_type: string, location: Place?}} Talker
 * @typedef {{group: string, alias: string, affiliated: boolean, call_type: string, begun_by: string[],
 *   talkers: string[], queue: string[], members: string[], acknowledge: string?}} Group
 * @typedef {{user: string, alias: string, in_reach: boolean, signed_in: boolean, heard_s: number, hops: number,
 *   loss_percent: number?, groups: string[], location: Place?, keys: string}} Peer
 * @typedef {{user: string, alias: string, handset_of: string?, location: Place?, in_reach: boolean,
 *   dismissed: boolean, heard_s: number, age_s: number, second_hand: boolean, witness: string?,
 *   answered_by: string[], answer_delivered: boolean?}} Alert
 * @typedef {{state: string, position: number?, talked_s: number?, limit_s: number?, missing: string[],
 *   hearing: {listeners: number, worst_loss_percent: number}?}} Floor
 * @typedef {{user: string?, alias: string, organization: string, rights: string[], profiles: string[],
 *   selected: string?, target: {group?: string, user?: string}?, floor: Floor, talkers: Talker[], groups: Group[],
 *   private_call: {user: string, state: string, call_type: string}?,
 *   emergency: {alert: boolean, acknowledged_by: string[], answered_by: string[]}?, alerts: Alert[], alert_style: string,
 *   alert_styles: string[], call_tone: boolean, peers: Peer[], location: Place?, location_shared: boolean,
 *   nobody_hears: string?, alert_cancelled_by: string?, signed_out_by: string?,
 *   path: string, direct_path_forced: boolean, devices: {volume_db: number, warnings: Record<string, string>}}} Status
 * @typedef {{label: string, command: Command, on?: boolean, question?: string}} Action
 * @typedef {{title: string, detail: string, look: string, actions: Action[]}} Item
 */

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Keeps the children that exist, so that a button is not replaced under a finger.
 * @template T
 * @param {Element} parent
 * @param {T[]} values
 * @param {() => HTMLElement} make
 * @param {(child: HTMLElement, value: T) => void} fill
 */
function sync(parent, values, make, fill) {
  while (parent.children.length > values.length) parent.lastElementChild?.remove();
  while (parent.children.length < values.length) parent.append(make());
  values.forEach((value, index) => fill(/** @type {HTMLElement} */ (parent.children[index]), value));
}

/**
 * @param {Element} parent
 * @param {Action[]} actions
 */
export function showActions(parent, actions) {
  sync(parent, actions, () => document.createElement("button"), (button, action) => {
    setText(button, action.label);
    button.dataset.command = JSON.stringify(action.command);
    button.dataset.question = action.question ?? "";
    button.ariaPressed = action.on === undefined ? null : String(action.on);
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
  sync(parent, items, make, (element, item) => {
    const [words, actions] = element.children;
    element.className = `item ${item.look}`;
    setText(words.children[0], item.title);
    setText(words.children[1], item.detail);
    showActions(actions, item.actions);
  });
}

/**
 * @param {Element} select
 * @param {[string, string][]} options Each a value and its label.
 */
export function showOptions(select, options) {
  sync(select, options, () => document.createElement("option"), (option, [value, label]) => {
    option.setAttribute("value", value);
    setText(option, label);
  });
}

/**
 * A button for a command, or none if it is not offered.
 * @param {unknown} offered
 * @param {string} label
 * @param {Command} command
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

/** @param {unknown[]} parts */
export function joined(parts) {
  return parts.filter(Boolean).join(" · ");
}

/** @param {string} type */
export function kind(type) {
  return type === "normal" ? "" : ` · ${type.replace("-", " ").toUpperCase()}`;
}

/** @param {number} seconds */
export function age(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}
