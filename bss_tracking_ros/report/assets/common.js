// Helpers for every view. Times are seconds from the input's start; angles are degrees.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const degreesText = (degrees) => `${Math.round(degrees)}°`.replace("-", "−");
const metresText = (metres) => (Math.round(10 * metres) / 10 + 0).toFixed(1).replace("-", "−");
/** A long name without its middle, since names often differ at their ends. */
const shortened = (name, all = [...name]) =>
  all.length > 16 ? `${all.slice(0, 9).join("")}…${all.slice(-6).join("")}` : name;
const radians = (degrees) => (degrees * Math.PI) / 180;

/** The point, turned counter-clockwise about the origin. */
function turned([x, y], degrees) {
  const [cos, sin] = [Math.cos(radians(degrees)), Math.sin(radians(degrees))];
  return [cos * x - sin * y, sin * x + cos * y];
}

const rootStyle = getComputedStyle(document.documentElement);
const COLOURS = Object.fromEntries(
  ["ink", "quiet", "line", "paper", "desk", "accent", "level", "clipped", "dead", "copy"].map(
    (name) => [name, rootStyle.getPropertyValue(`--${name}`).trim()],
  ),
);

/** A new last child of `parent`. Text gets into the page only as `textContent`, never as markup. */
function append(parent, tag, text = "", className = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  if (className) child.className = className;
  return child;
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Scroll `list` to `item`, unless the pointer is over the list.
 * `scrollIntoView` would move the whole page.
 */
function scrollList(list, item) {
  const [outer, inner] = [list, item].map((each) => each.getBoundingClientRect());
  const hidden = inner.top < outer.top + inner.height || inner.bottom > outer.bottom;
  if (hidden && !list.matches(":hover")) list.scrollTop += inner.top - outer.top - outer.height / 3;
}

function warn(text) {
  const list = byId("warnings");
  if (![...list.children].some((item) => item.textContent === text)) append(list, "li", text);
}

/** Binary search: the first index below `length` that passes `test`, or else `length`. */
function firstWhere(length, test) {
  let low = 0;
  while (low < length) {
    const middle = (low + length) >>> 1;
    if (test(middle)) length = middle;
    else low = middle + 1;
  }
  return low;
}

/** A time as a clock shows it, such as 1:02:03.4 or 2:03.4. */
function clockText(time, digits = 0) {
  const ticks = Math.round(time * 10 ** digits);
  const minutes = Math.floor(ticks / (60 * 10 ** digits));
  const seconds = (ticks / 10 ** digits - 60 * minutes).toFixed(digits);
  const hours = Math.floor(minutes / 60);
  const prefix = hours ? `${hours}:${String(minutes % 60).padStart(2, "0")}` : minutes;
  return `${prefix}:${seconds.padStart(digits ? digits + 3 : 2, "0")}`;
}

/** A duration in words, such as 3.2 s or 1 h 5 min. */
function durationText(seconds) {
  if (seconds < 59.95) return `${seconds.toFixed(seconds && seconds < 0.1 ? 2 : 1)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  const minutes = Math.round(seconds / 60);
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** Clear `canvas`, and give a context that draws on it in CSS pixels. */
function clearCanvas(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const ctx = canvas.getContext("2d");
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.font = "11px system-ui, sans-serif";
  ctx.textBaseline = "middle";
  return { ctx, width, height };
}

function label(ctx, text, x, y, align = "center", colour = COLOURS.quiet) {
  ctx.fillStyle = colour;
  ctx.textAlign = align;
  ctx.fillText(text, x, y);
}
