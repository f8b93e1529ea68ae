// Sorting, zooming, and the links between map, tables and plans. The page is complete without them.
// Text from the input is only ever moved with textContent.
"use strict";
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const map = document.querySelector(".map");
const canvas = map.querySelector(".canvas");
const selection = document.getElementById("selection");

function sortBy(heading) {
  const table = heading.closest("table");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = !heading.classList.contains("text");
  const collator = new Intl.Collator(undefined, { numeric: true });
  const entries = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const key = numeric ? Number(cell.dataset.rank) : cell.textContent;
    return { row, key, missing: key === -1 || key === "" };
  });
  entries.sort((a, b) => a.missing - b.missing || sign * (numeric ? a.key - b.key : collator.compare(a.key, b.key)));
  table.tBodies[0].replaceChildren(...entries.map((entry) => entry.row));
  for (const other of all("th", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

const partsOf = (site) => all(`[data-plan]:not([hidden]) [data-site="${site}"]`);

function highlight(name, site) {
  for (const part of all(`.${name}`)) part.classList.remove(name);
  for (const part of partsOf(site)) part.classList.add(name);
}

function pick(site) {
  highlight("picked", site);
  const row = partsOf(site).find((part) => part.matches("tr"));
  selection.hidden = !row;
  if (!row) return;
  const headings = row.closest("table").tHead.rows[0].cells;
  const filled = [...row.cells].filter((cell) => cell.textContent);
  selection.replaceChildren(...filled.map((cell) => {
    const item = document.createElement("span");
    const value = document.createElement("b");
    value.textContent = cell.textContent;
    item.append(`${headings[cell.cellIndex].textContent} `, value);
    return item;
  }));
  reveal(row);
}

function reveal(row) {
  const box = row.closest(".scroll");
  const offset = row.offsetTop - box.scrollTop;
  if (offset < 40 || offset > box.clientHeight - row.offsetHeight) box.scrollTop = row.offsetTop - box.clientHeight / 2;
}

function choose(k) {
  if (!document.querySelector(`[data-plan="${k}"]`)) return;
  for (const part of all("[data-plan]")) part.toggleAttribute("hidden", part.dataset.plan !== k);
  for (const part of all("[data-choose]")) part.classList.toggle("chosen", part.dataset.choose === k);
  for (const button of all(".choices button")) button.setAttribute("aria-pressed", button.dataset.choose === k);
  all("tr.chosen").forEach(reveal);
  pick(null);
}

// The view is its magnification and its middle, in fractions of the whole map from the bottom left.
const CLOSEST = 32;
const view = { zoom: 1, x: 0.5, y: 0.5 };
const svg = canvas.querySelector("svg");
const { width, height } = svg.viewBox.baseVal;

function show(zoom, x, y) {
  view.zoom = Math.min(Math.max(zoom, 1), CLOSEST);
  const half = 0.5 / view.zoom;
  [view.x, view.y] = [x, y].map((middle) => Math.min(Math.max(middle, half), 1 - half));
  const box = [(view.x - half) * width, (1 - view.y - half) * height, width / view.zoom, height / view.zoom];
  svg.setAttribute("viewBox", box.join(" "));
  map.style.setProperty("--zoom", view.zoom);
  // Dots grow a little as the map closes in, or they would be lost in the space between them.
  map.style.setProperty("--thinning", view.zoom ** -0.75);
  map.style.setProperty("--left", view.x - half);
  map.style.setProperty("--bottom", view.y - half);
  map.classList.toggle("zoomed", view.zoom > 1);
  const [closer, farther] = all(".zoom button");
  [closer.disabled, farther.disabled] = [view.zoom === CLOSEST, view.zoom === 1];
  for (const bar of all(".scale")) {
    const span = bar.dataset.span / view.zoom;
    const power = 10 ** Math.floor(Math.log10(span / 5));
    const length = power * ([5, 2].find((step) => step * power <= span / 5) ?? 1);
    const notation = length < 1e-4 || length >= 1e15 ? "scientific" : "standard";
    bar.style.setProperty("--share", length / span);
    bar.textContent = `${length.toLocaleString("en", { notation, maximumSignificantDigits: 1 })} ${bar.dataset.unit}`;
  }
}

function showPicked(zoom) {
  const marker = canvas.querySelector("b.picked");
  show(zoom, ...(marker ? ["--x", "--y"].map((name) => Number(marker.style.getPropertyValue(name))) : [view.x, view.y]));
}

let drag = null;
canvas.addEventListener("pointerdown", (event) => {
  drag = { ...view, fromX: event.clientX, fromY: event.clientY, moved: false };
});
document.addEventListener("pointermove", (event) => {
  if (!drag || !event.buttons || view.zoom === 1) return;
  const [across, down] = [event.clientX - drag.fromX, event.clientY - drag.fromY];
  drag.moved ||= Math.hypot(across, down) > 4;
  show(view.zoom, drag.x - across / canvas.clientWidth / view.zoom, drag.y + down / canvas.clientHeight / view.zoom);
});
// The click that ends a drag comes after pointerup, and must still see the drag.
document.addEventListener("pointerup", () => setTimeout(() => (drag = null)));
canvas.addEventListener("dblclick", (event) => {
  if (event.target.closest(".zoom") || map.matches(".line")) return;
  const box = canvas.getBoundingClientRect();
  const [across, down] = [(event.clientX - box.left) / box.width - 0.5, (event.clientY - box.top) / box.height - 0.5];
  show(2 * view.zoom, view.x + across / view.zoom, view.y - down / view.zoom);
});

document.addEventListener("click", ({ target }) => {
  const [heading, zoom, choice, part] = ["th:has(button)", "[data-zoom]", "[data-choose]", "[data-site]"].map(
    (selector) => target.closest(selector),
  );
  if (heading) sortBy(heading);
  else if (zoom) showPicked(view.zoom * zoom.dataset.zoom);
  else if (choice) choose(choice.dataset.choose);
  else if (part?.matches("tr")) {
    pick(part.dataset.site);
    showPicked(view.zoom);
    map.scrollIntoView({ block: "nearest", behavior: "smooth" });
  } else if (canvas.contains(target) && !drag?.moved) pick(part?.dataset.site);
});
document.addEventListener("mouseover", ({ target }) => {
  highlight("pointed", target.closest("b[data-site], tr[data-site]")?.dataset.site);
});

for (const part of all(".hint, .map:not(.line) .zoom")) part.hidden = false;
choose(document.querySelector("[data-plan]:not([hidden])").dataset.plan);
show(1, 0.5, 0.5);
