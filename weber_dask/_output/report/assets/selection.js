// Selecting a site, on the map or in a table, and choosing one of a sweep's plans.
const card = document.getElementById("selection");
const directory = JSON.parse(document.getElementById("directory")?.textContent ?? '{"places": [], "plans": {}}');
const MOST_TAB_STOPS = 60;
let picked = null;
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
  const site = row.dataset.site < 0 ? "Closed site" : `Site ${number}`;
  return row.closest(".leading-2") && name ? `${site}, ${name}` : site;
}

function highlight(name, site) {
  for (const part of all(`.${name}`)) part.classList.remove(name);
  for (const part of partsOf(site)) part.classList.add(name);
}

// The headings and cells of a site's rows, and the largest places that it serves.
function factsOf(site, rows) {
  const facts = rows.flatMap((row) => {
    const headings = row.closest("table").tHead.rows[0].cells;
    const cells = [...row.cells].slice(row.closest(".leading-2") ? 2 : 1);
    return cells.map((cell) => [headings[cell.cellIndex].textContent, cell.textContent]);
  });
  const served = (directory.plans[chosen] ?? []).filter((entry) => String(entry[1]) === site);
  facts.push(["Serves", served.slice(0, 6).map((entry) => directory.places[entry[0]][0]).join(" · ")]);
  return facts.filter(([, value]) => value && value !== "–");
}

function pick(site, remark = "") {
  const rows = partsOf(site).filter((part) => part.matches("tr"));
  picked = rows.length ? site : null;
  highlight("picked", picked);
  for (const pin of all(".pin")) pin.hidden = true;
  card.hidden = !rows.length && !remark;
  card.querySelector("h3").textContent = rows.length ? titleOf(rows[0]) : "No site";
  card.querySelector("p").textContent = remark;
  card.querySelector("dl").replaceChildren(...factsOf(picked, rows).map(([name, value]) => {
    const fact = element("div", element("dt", name), element("dd", value));
    fact.lastChild.classList.toggle("wide", value.length > 16);
    return fact;
  }));
  card.querySelector("[data-action=locate]").hidden = !document.querySelector("b.picked");
  rows.forEach(reveal);
}

function locate(marker) {
  show(marker.matches(".arrow") ? 1 : Math.max(view.zoom, 3), ...positionOf(marker));
  marker.closest(".map").scrollIntoView({ block: "start" });
  marker.focus({ preventScroll: true });
}

function choose(k) {
  if (!document.querySelector(`[data-plan="${k}"]`)) return;
  chosen = k;
  for (const part of all("[data-plan]")) part.toggleAttribute("hidden", part.dataset.plan !== k);
  for (const part of all("[data-choose]")) part.classList.toggle("chosen", part.dataset.choose === k);
  for (const button of all(".choices button")) button.setAttribute("aria-pressed", button.dataset.choose === k);
  all("tr.chosen").forEach(reveal);
  pick(picked);
}

document.addEventListener("click", ({ target, detail }) => {
  const [action, choice, part] = ["[data-action]", "[data-choose]", "[data-site]"].map((own) => target.closest(own));
  if (action?.dataset.action === "locate") locate(document.querySelector("b.picked"));
  else if (action) pick(null);
  else if (choice) choose(choice.dataset.choose);
  else if (!target.closest(".map")) part && pick(part.dataset.site);
  // A click that a key made has no detail, and cannot be the end of a drag.
  else if (!detail || travelled < 5) pick(part?.dataset.site);
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && pick(null));
document.addEventListener("mouseover", ({ target }) => {
  highlight("pointed", target.closest("b[data-site], tr[data-site]")?.dataset.site);
});

for (const group of all(".markers")) {
  const rows = all("tr[data-site]", document.querySelector(`#sites [data-plan="${group.dataset.plan}"]`) ?? document);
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
choose(chosen);
