// Names, times and places in words.

import { action, notify } from "./dom.js";

const METRES_A_DEGREE = 111195;
const FRESH_S = 30;
const NO_BREAK_SPACE = "\u00a0";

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

/**
 * The aliases of users, as one list.
 * @param {Status} status
 * @param {string[]} users
 */
export function named(status, ...users) {
  return users.map((user) => (Object.hasOwn(status.aliases, user) ? status.aliases[user] : user)).join(", ");
}

/**
 * @param {Status} status
 * @param {string} name
 */
export function groupAlias(status, name) {
  return status.groups.find(({ group }) => group === name)?.alias ?? name;
}

export function prefersGrid() {
  return localStorage.getItem("coordinates") === "mgrs";
}

export function switchCoordinates() {
  localStorage.setItem("coordinates", prefersGrid() ? "degrees" : "mgrs");
}

/** @param {Located} located */
export function coordinates({ location, mgrs }) {
  if (!location) return "";
  return (prefersGrid() && mgrs) || `${location.lat.toFixed(5)}, ${location.lon.toFixed(5)}`;
}

/**
 * How far and which way, on a flat earth, which is exact enough within radio range.
 * @param {Place} from
 * @param {Place} to
 */
function bearing(from, to) {
  const east = (((to.lon - from.lon + 540) % 360) - 180) * Math.cos((from.lat * Math.PI) / 180);
  const north = to.lat - from.lat;
  const metres = Math.hypot(east, north) * METRES_A_DEGREE;
  const octant = Math.round((Math.atan2(east, north) / Math.PI) * 4 + 8) % 8;
  const distance = metres < 2000 ? `${Math.round(metres)} m` : `${(metres / 1000).toFixed(1)} km`;
  return `${distance} ${["N", "NE", "E", "SE", "S", "SW", "W", "NW"][octant]}`;
}

/**
 * @param {Status} status
 * @param {Located} theirs
 */
export function whereabouts(status, theirs) {
  const place = theirs.location;
  if (!place) return "";
  return joined([status.location && bearing(status.location, place), coordinates(theirs).replaceAll(" ", NO_BREAK_SPACE), place.age_s >= FRESH_S && `position ${age(place.age_s)} old`]);
}

/** @param {Located} located */
export function copyAction(located) {
  return action(located.location, "Copy", () => {
    // The clipboard's own interface exists only over HTTPS, and this works on a plain link too.
    const text = document.body.appendChild(document.createElement("textarea"));
    text.value = coordinates(located);
    text.select();
    notify(`${document.execCommand("copy") ? "Copied" : "Could not copy"}: ${text.value}`);
    text.remove();
  });
}
