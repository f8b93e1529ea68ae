// Selecting a site or a group, on the map or in a table, and choosing one of a sweep's plans.
const card = document.getElementById("selection");
const directory = JSON.parse(document.getElementById("directory")?.textContent ?? '{"places": [], "plans": {}, "groups": {}}');
const NOUN = document.body.dataset.noun;
const MOST_TAB_STOPS = 60;
let picked = null;
// What had the focus when the card opened, and gets it back.
let opener = null;
// The place that the search found. It keeps the card when the plan changes, though its site may not.
let foundPlace = null;
let chosen = document.querySelector("[data-plan]:not([hidden])")?.dataset.plan;

const shown = (selector) => all(selector).filter((part) => !part.closest("[data-plan][hidden]"));
const partsOf = (site) => shown(`[data-site="${site}"]`);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function titleOf(row) {
  const [number, name] = [...row.cells].map((cell) => cell.textContent);
  const site = row.dataset.site < 0 ? "Closed site" : `${NOUN} ${number}`;
  return row.closest(".leading-2") && name ? `${site}, ${name}` : site;
}

function highlight(name, ...sites) {
  for (const part of all(`.${name}`)) part.classList.remove(name);
  const wanted = new Set(sites.map(String));
  for (const part of shown("[data-site]")) if (wanted.has(part.dataset.site)) part.classList.add(name);
}

function cellsOf(row) {
  const headings = row.closest("table").tHead.rows[0].cells;
  return [...row.cells].slice(row.closest(".leading-2") ? 2 : 1).map((cell) => [headings[cell.cellIndex].textContent, cell.textContent]);
}

function largestServed(site) {
  const places = (directory.plans[chosen] ?? []).filter((entry) => String(entry[1]) === site).map(([place]) => directory.places[place]);
  return places.filter(([, , hasDemand]) => hasDemand).slice(0, 6).map(([name]) => name).join(" · ");
}

function openCard(title, remark, facts) {
  if (!card.contains(document.activeElement)) opener = document.activeElement;
  card.hidden = false;
  card.querySelector("h3").textContent = title;
  card.querySelector("p").textContent = remark;
  card.querySelector("dl").replaceChildren(...facts.filter(([, value]) => value && value !== "–").map(([name, value]) => {
    const fact = element("div", element("dt", name), element("dd", value));
    fact.lastChild.classList.toggle("wide", value.length > 16);
    return fact;
  }));
  card.querySelector("[data-action=locate]").hidden = !document.querySelector("b.picked");
  card.lastElementChild.scrollTop = 0;
  // The page makes room, so that whatever the browser scrolls to ends above the card.
  document.documentElement.style.setProperty("--card", `${card.offsetHeight + 20}px`);
}

function unpick() {
  picked = foundPlace = null;
  highlight("picked");
  for (const pin of all(".pin")) pin.hidden = true;
}

function closeCard() {
  if (card.contains(document.activeElement)) opener?.focus({ preventScroll: true });
  unpick();
  card.hidden = true;
  document.documentElement.style.removeProperty("--card");
}

function pick(site, remark = "") {
  const row = partsOf(site).find((part) => part.matches("tr"));
  if (!row && !remark) return closeCard();
  unpick();
  picked = row ? site : null;
  highlight("picked", picked);
  openCard(row ? titleOf(row) : `No ${NOUN.toLowerCase()}`, remark, row ? [...cellsOf(row), ["Serves", largestServed(site)]] : []);
  if (row) reveal(row);
}

function pickGroup(index) {
  const [name, sites, ...bounds] = directory.groups[chosen][index];
  const [row] = shown(`tr[data-group="${index}"]`);
  unpick();
  highlight("picked", ...sites);
  row.classList.add("picked");
  openCard(name, "", cellsOf(row));
  reveal(row);
  if (bounds.length) showBounds(...bounds);
}

// Scrolls a row, or a whole map, out from under the card.
function uncover(part) {
  const [box, cover] = [part, card].map((own) => own.getBoundingClientRect());
  if (card.hidden || box.left >= cover.right || box.bottom <= cover.top) return;
  scrollBy(0, Math.min(box.bottom - cover.top + 8, box.top));
}

function locate() {
  const markers = all("b.picked");
  if (picked !== null) show(markers[0].matches(".arrow") ? 1 : Math.max(view.zoom, 3), ...positionOf(markers[0]));
  // The whole section, so that the buttons for zooming stay in view.
  document.getElementById("map").scrollIntoView({ block: "start" });
  markers[0].focus({ preventScroll: true });
}

function choose(step) {
  if (!all("[data-plan]").some((part) => part.dataset.plan === step)) return;
  chosen = step;
  for (const part of all("[data-plan]")) part.toggleAttribute("hidden", part.dataset.plan !== step);
  for (const part of all("[data-choose]")) part.classList.toggle("chosen", part.dataset.choose === step);
  for (const button of all(".choices button")) button.setAttribute("aria-pressed", button.dataset.choose === step);
  all("tr.chosen").forEach(reveal);
  alignColumns();
  if (foundPlace !== null) goToPlace(foundPlace);
  else pick(picked);
}

// The address names the plan, as in report.html#k=5, so that a link or a reload opens on it.
const varied = document.querySelector("[data-varied]")?.dataset.varied;
const chooseByAddress = () => choose(new URLSearchParams(location.hash.slice(1)).get(varied) ?? chosen);

function chooseByUser(step) {
  choose(step);
  // A page inside a notebook has no address of its own.
  if (varied && location.protocol !== "about:") location.replace(`#${varied}=${encodeURIComponent(chosen)}`);
}

document.addEventListener("click", ({ target, detail }) => {
  const [action, choice, group, part] = ["action", "choose", "group", "site"].map((name) => target.closest(`[data-${name}]`));
  const map = target.closest(".map");
  if (action?.dataset.action === "locate") locate();
  else if (action) closeCard();
  else if (choice) chooseByUser(choice.dataset.choose);
  else if (group) {
    pickGroup(group.dataset.group);
    if (document.querySelector("b.picked")) locate();
    // A click that a key made has no detail, and cannot be the end of a drag.
  } else if (map ? !detail || travelled < 5 : part) {
    pick(part?.dataset.site);
    uncover(map ?? part);
  }
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && closeCard());
document.addEventListener("focusin", ({ target }) => target.matches("tr:focus-visible") && uncover(target));
document.addEventListener("mouseover", ({ target }) => {
  highlight("pointed", target.closest("b[data-site], tr[data-site]")?.dataset.site);
});
addEventListener("hashchange", chooseByAddress);

for (const group of all(".markers")) {
  const rows = all("tr[data-site]", all("#sites [data-plan]").find((part) => part.dataset.plan === group.dataset.plan) ?? document);
  const titles = new Map(rows.map((row) => [row.dataset.site, titleOf(row)]));
  const markers = all("b", group);
  for (const marker of markers) {
    marker.setAttribute("role", "button");
    marker.setAttribute("aria-label", (marker.title = titles.get(marker.dataset.site)));
    // Many sites are quicker to reach through the search or the table.
    marker.tabIndex = markers.length > MOST_TAB_STOPS ? -1 : 0;
    marker.addEventListener("focus", () => marker.matches(":focus-visible") && bringIntoView(marker));
  }
}
chooseByAddress();
