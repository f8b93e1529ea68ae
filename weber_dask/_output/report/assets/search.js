// Finding a place and its site, or a site, by any part of its name.
const MOST_FOUND = 8;
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function searchable() {
  const rows = shown("#sites tr[data-site]");
  const titles = new Map(rows.map((row) => [row.dataset.site, titleOf(row)]));
  const places = (directory.plans[chosen] ?? []).map(([place, site, distance]) => {
    const [name, ...position] = directory.places[place];
    const remark = site === null ? `unserved; nearest site: ${distance}` : `${titles.get(String(site)) ?? `Site ${site}`}: ${distance}`;
    return { name, key: name, remark, site: String(site), position };
  });
  return [...places, ...[...titles].map(([site, name]) => ({ name, key: name.replace(/^.*?, /, ""), remark: "", site }))];
}

// Whole names come first, then those that start so. Among equals the heavier place stays ahead.
function matches(query) {
  const rankOf = ({ name, key }) => {
    const tests = [plain(key) === query, plain(key).startsWith(query), plain(name).includes(query)];
    return tests.indexOf(true);
  };
  const ranked = searchable().map((entry) => ({ ...entry, rank: rankOf(entry) }));
  return ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank);
}

function goTo({ name, remark, site, position }) {
  pick(site, remark && `${name} → ${remark}`);
  const pin = document.querySelector(".pin");
  const isOnMap = position?.length && position.every((fraction) => fraction >= 0 && fraction <= 1);
  if (isOnMap) {
    ["--x", "--y"].forEach((variable, axis) => pin.style.setProperty(variable, position[axis]));
    pin.dataset.name = name;
    pin.hidden = false;
  }
  const target = isOnMap ? pin : document.querySelector("b.picked");
  if (target) bringIntoView(target);
}

function makeSearch(search) {
  const [input, found] = search.children;
  const list = found.firstElementChild;
  const refresh = () => {
    const entries = input.value.trim() ? matches(plain(input.value)) : [];
    list.replaceChildren(...entries.slice(0, MOST_FOUND).map((entry) => {
      const button = element("button", element("b", entry.name), entry.remark && ` → ${entry.remark}`);
      // Safari gives a button no focus, so pressing it would close the list before the click.
      button.addEventListener("mousedown", (event) => event.preventDefault());
      button.addEventListener("click", () => {
        input.focus();
        found.hidden = true;
        if (matchMedia("(pointer: coarse)").matches) input.blur();
        goTo(entry);
      });
      return button;
    }));
    if (input.value.trim() && !entries.length) list.append(element("p", "Nothing here has that name."));
    if (entries.length > MOST_FOUND) list.append(element("p", `${entries.length - MOST_FOUND} more match.`));
    found.hidden = false;
  };
  for (const type of ["input", "focus"]) input.addEventListener(type, refresh);
  search.addEventListener("focusout", ({ relatedTarget }) => search.contains(relatedTarget) || (found.hidden = true));
  search.addEventListener("keydown", (event) => {
    const stops = [input, ...all("button", list)];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") found.hidden = true;
    else if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" && event.target === input) stops[1]?.click();
    else return;
    event.preventDefault();
  });
}

all(".search").forEach(makeSearch);
