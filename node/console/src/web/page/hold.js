// A button that acts while it is held, by finger, mouse or keyboard.

const KEYS = [" ", "Enter"];

/**
 * The button is held for as long as any finger or key that pressed it is down. Any doubt is a release.
 * @param {HTMLElement} button
 * @param {(held: boolean) => void} hold
 */
export function onHold(button, hold) {
  /** @type {Set<number | string>} */
  const holders = new Set();
  const down = (/** @type {number | string} */ holder) => holders.add(holder).size === 1 && hold(true);
  const up = (/** @type {number | string} */ holder) => holders.delete(holder) && !holders.size && hold(false);
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    down(event.pointerId);
  };
  button.onpointerup = button.onpointercancel = button.onlostpointercapture = ({ pointerId }) => void up(pointerId);
  button.onkeydown = ({ key, repeat }) => void (KEYS.includes(key) && !repeat && !holders.has(key) && down(key));
  button.onkeyup = ({ key }) => void up(key);
  button.onblur = () => KEYS.forEach(up);
  button.oncontextmenu = (event) => event.preventDefault();
  for (const name of ["blur", "pagehide", "visibilitychange"]) addEventListener(name, () => [...holders].forEach(up));
}
