// Moving and zooming, by mouse, touch and keyboard. All the maps of a page show the same view.
// The page is complete without its script, which only ever moves the input's text with textContent.
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const maps = all(".map:not(.line)");
const CLOSEST = 16;
// The magnification, and the middle in fractions of the whole map from the bottom left.
const view = { zoom: 1, x: 0.5, y: 0.5 };
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

function show(zoom, x, y) {
  view.zoom = clamp(zoom, 1, CLOSEST);
  const half = 0.5 / view.zoom;
  [view.x, view.y] = [x, y].map((middle) => clamp(middle, half, 1 - half));
  for (const map of maps) {
    const svg = map.querySelector("svg");
    const [, , width, height] = (svg.dataset.whole ??= svg.getAttribute("viewBox")).split(" ");
    svg.setAttribute("viewBox", [(view.x - half) * width, (1 - view.y - half) * height, 2 * half * width, 2 * half * height].join(" "));
    map.style.setProperty("--zoom", view.zoom);
    // Dots grow a little as the map closes in, or they would be lost in the space between them.
    map.style.setProperty("--thinning", view.zoom ** -0.75);
    map.style.setProperty("--left", view.x - half);
    map.style.setProperty("--bottom", view.y - half);
    map.classList.toggle("zoomed", view.zoom > 1);
  }
  // A disabled button would lose the keyboard's focus.
  for (const button of all("[data-zoom]")) {
    button.setAttribute("aria-disabled", view.zoom === (button.dataset.zoom > 1 ? CLOSEST : 1));
  }
  all(".scale").forEach(rescale);
}

function rescale(bar) {
  const span = bar.dataset.span / view.zoom;
  const power = 10 ** Math.floor(Math.log10(span / 5));
  const length = power * ([5, 2].find((step) => step * power <= span / 5) ?? 1);
  const notation = length < 1e-4 || length >= 1e15 ? "scientific" : "standard";
  bar.style.setProperty("--share", length / span);
  bar.textContent = `${length.toLocaleString("en", { notation, maximumSignificantDigits: 1 })} ${bar.dataset.unit}`;
}

// Zooms by a factor, and takes what lay under one spot of the canvas to another. Spots count from its middle.
function shift(factor, from, to = from) {
  const zoom = clamp(view.zoom * factor, 1, CLOSEST);
  show(zoom, view.x + from.x / view.zoom - to.x / zoom, view.y + from.y / view.zoom - to.y / zoom);
}

const MIDDLE = { x: 0, y: 0 };
const positionOf = (element) => ["--x", "--y"].map((name) => Number(element.style.getPropertyValue(name)));

function bringIntoView(element) {
  const [x, y] = positionOf(element);
  if (Math.max(Math.abs(x - view.x), Math.abs(y - view.y)) > 0.47 / view.zoom) show(view.zoom, x, y);
}

function showBounds(left, bottom, right, top) {
  show(0.8 / Math.max(right - left, top - bottom, 0.1), (left + right) / 2, (bottom + top) / 2);
}

// Buttons and keys zoom towards what is selected, if that is in view, so that it stays there.
function zoomBy(factor) {
  const selected = document.querySelector(".pin:not([hidden])") ?? document.querySelector("b.picked:not(.arrow)");
  const [x, y] = selected ? positionOf(selected) : [view.x, view.y];
  const spot = { x: (x - view.x) * view.zoom, y: (y - view.y) * view.zoom };
  shift(factor, Math.max(Math.abs(spot.x), Math.abs(spot.y)) < 0.5 ? spot : MIDDLE);
}

const KEYS = {
  "+": [2], "=": [2], "-": [0.5], "0": [0], Home: [0],
  ArrowLeft: [1, -0.2, 0], ArrowRight: [1, 0.2, 0], ArrowUp: [1, 0, 0.2], ArrowDown: [1, 0, -0.2],
};
// Pixels that the pointers have moved since they came down. The click that ends a drag selects nothing.
let travelled = 0;

function makeMovable(canvas) {
  const pointers = new Map();
  const spotOf = ({ clientX, clientY }) => {
    const box = canvas.getBoundingClientRect();
    return { x: (clientX - box.left) / box.width - 0.5, y: 0.5 - (clientY - box.top) / box.height };
  };
  const grip = () => {
    const [one, other = one] = pointers.values();
    const middle = { clientX: (one.clientX + other.clientX) / 2, clientY: (one.clientY + other.clientY) / 2 };
    return { ...spotOf(middle), spread: Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) || 1 };
  };
  canvas.addEventListener("pointerdown", (event) => {
    if (!pointers.size) travelled = 0;
    if (event.button === 0) pointers.set(event.pointerId, event);
  });
  document.addEventListener("pointermove", (event) => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const before = grip();
    pointers.set(event.pointerId, event);
    travelled += Math.hypot(event.clientX - last.clientX, event.clientY - last.clientY);
    const after = grip();
    shift(after.spread / before.spread, before, after);
  });
  for (const end of ["pointerup", "pointercancel"]) document.addEventListener(end, (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("dblclick", (event) => shift(event.shiftKey ? 0.5 : 2, spotOf(event)));
  // A pinch on a trackpad comes as a wheel with Ctrl. The plain wheel is left to scroll the page.
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    shift(2 ** clamp(-event.deltaY / 80, -0.5, 0.5), spotOf(event));
  }, { passive: false });
}

document.addEventListener("keydown", (event) => {
  const [factor, x = 0, y = 0] = KEYS[event.key] ?? [];
  const isOnMap = event.target.closest(".map:not(.line), .zoom");
  if (factor === undefined || !isOnMap || event.ctrlKey || event.metaKey || event.altKey) return;
  if (view.zoom === 1 && factor <= 1) return;
  event.preventDefault();
  if (factor === 1) shift(1, { x, y }, MIDDLE);
  else zoomBy(factor);
});
for (const map of maps) makeMovable(map.querySelector(".canvas"));
for (const button of all("[data-zoom]")) button.addEventListener("click", () => zoomBy(button.dataset.zoom));
for (const part of all(".hint")) part.hidden = false;
show(1, 0.5, 0.5);
