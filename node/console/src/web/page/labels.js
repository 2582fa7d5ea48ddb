// Places the map's labels so that none covers another, or a mark.

const HEIGHT = 14;
const MARK = 6;
/** How far from its mark a label may stand. Only an important one is tried beyond the first few. */
const DISTANCES = [9, 22, 38, 60, 90, 130];
const NEAR = 3;
const DIRECTIONS = [0, 4, 6, 2, 7, 1, 5, 3].map((eighth) => [
  Math.cos((eighth * Math.PI) / 4),
  Math.sin((eighth * Math.PI) / 4),
]);
const ruler = /** @type {CanvasRenderingContext2D} */ (document.createElement("canvas").getContext("2d"));
ruler.font = "600 12px system-ui, sans-serif";

/** @typedef {{x: number, y: number, text: string, look: string, isImportant: boolean}} Label */
/** @typedef {[left: number, top: number, right: number, bottom: number]} Box */

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
export function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/**
 * @param {Box} a
 * @param {Box} b
 */
function overlap(a, b) {
  return a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
}

/**
 * The places that a label could have, the nearest first.
 * @param {Label} label
 * @returns {Box[]}
 */
function places({ x, y, text, isImportant }) {
  const width = ruler.measureText(text).width + 4;
  return DISTANCES.slice(0, isImportant ? undefined : NEAR).flatMap((distance) =>
    DIRECTIONS.map(([east, south]) => {
      const left = x + east * distance + ((Math.round(east) - 1) * width) / 2;
      const top = y + south * distance + ((Math.round(south) - 1) * HEIGHT) / 2;
      return /** @type {Box} */ ([left, top, left + width, top + HEIGHT + 1]);
    }),
  );
}

/**
 * Draws the labels that there is room for, the important ones first. Zooming in makes room for more.
 * @param {Element} svg
 * @param {Label[]} labels
 * @param {{x: number, y: number}} size
 * @param {Box[]} controls
 */
export function drawLabels(svg, labels, size, controls) {
  const visible = labels.filter(({ x, y }) => overlap([x, y, x + 1, y + 1], [0, 0, size.x, size.y]));
  const marks = visible.map(({ x, y }) => /** @type {Box} */ ([x - MARK, y - MARK, x + MARK, y + MARK]));
  const taken = [...controls];
  const [lines, texts] = [shape("g", {}), shape("g", {})];
  for (const label of visible.sort((a, b) => Number(b.isImportant) - Number(a.isImportant))) {
    const inside = places(label).filter((box) => box[0] >= 0 && box[1] >= 0 && box[2] <= size.x && box[3] <= size.y);
    const free = inside.filter((box) => !taken.some((other) => overlap(box, other)));
    const box = free.find((box) => !marks.some((mark) => overlap(box, mark))) ?? (label.isImportant && free[0]);
    if (!box) continue;
    taken.push(box);
    const [x2, y2] = [Math.min(Math.max(label.x, box[0]), box[2]), Math.min(Math.max(label.y, box[1]), box[3])];
    if (Math.hypot(x2 - label.x, y2 - label.y) > DISTANCES[0] + 1)
      lines.append(shape("line", { x1: label.x, y1: label.y, x2, y2 }));
    texts.appendChild(shape("text", { class: label.look, x: box[0] + 2, y: box[3] - 4 })).textContent = label.text;
  }
  svg.replaceChildren(lines, texts);
}
