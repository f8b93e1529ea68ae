// Finding a place and its site, a site or a group, by any part of its name.
const MOST_FOUND = 12;
// Letters that Unicode does not take apart into a plain one and an accent.
const LETTERS = { ł: "l", ø: "o", đ: "d", ð: "d", ħ: "h", ı: "i", ß: "ss", æ: "ae", œ: "oe", þ: "th" };

// Without case, accents, spaces or punctuation, so that "st louis" finds "Saint Louis" and "xian" finds "Xi’an".
function plain(text) {
  const letters = text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "").replace(/./gu, (letter) => LETTERS[letter] ?? letter);
  return letters.replace(/\b(saint|sankt)\b/g, "st").replace(/[\s\p{P}ʻʼ`]/gu, "");
}

const siteTitles = () => new Map(shown("#sites tr[data-site]").map((row) => [row.dataset.site, titleOf(row)]));

function placeEntry([place, site, distance], titles) {
  const [key, region, , ...position] = directory.places[place];
  const served = site === null ? `unserved; nearest site: ${distance}` : `${titles.get(String(site)) ?? `${NOUN} ${site}`}: ${distance}`;
  return { name: region ? `${key}, ${region}` : key, key, remark: distance && served, site: String(site), position };
}

function searchable() {
  const titles = siteTitles();
  const groups = (directory.groups[chosen] ?? []).map(([name], index) => ({ name, key: name, remark: "its sites", go: () => pickGroup(index) }));
  const places = (directory.plans[chosen] ?? []).map((entry) => ({ ...placeEntry(entry, titles), go: () => goToPlace(entry[0]) }));
  const sites = [...titles].map(([site, name]) => ({ name, key: name.replace(/^.*?, /, ""), remark: "", go: () => goToSite(site) }));
  return [...groups, ...places, ...sites];
}

// Whole names come first, then those that start so. Among equals the heavier place stays ahead.
let index = {};
function matches(query) {
  if (index.plan !== chosen) {
    index = { plan: chosen, entries: searchable().map((entry) => ({ ...entry, texts: [entry.key, entry.name].map(plain) })) };
  }
  const rankOf = ({ texts: [key, name] }) => [key === query, key.startsWith(query), name.includes(query)].indexOf(true);
  const ranked = index.entries.map((entry) => ({ ...entry, rank: rankOf(entry) }));
  return ranked.filter(({ rank }) => rank >= 0).sort((a, b) => a.rank - b.rank);
}

function goToSite(site) {
  pick(site);
  const marker = document.querySelector("b.picked");
  if (marker) bringIntoView(marker);
}

function goToPlace(place) {
  const entry = directory.plans[chosen].find(([own]) => own === place);
  if (!entry) return closeCard();
  const { name, remark, site, position } = placeEntry(entry, siteTitles());
  pick(site, remark && `${name} → ${remark}`);
  foundPlace = place;
  const pin = document.querySelector(".pin");
  const isOnMap = position.length && position.every((fraction) => fraction >= 0 && fraction <= 1);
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
    const entries = plain(input.value) ? matches(plain(input.value)) : [];
    list.replaceChildren(...entries.slice(0, MOST_FOUND).map((entry) => {
      const button = element("button", element("b", entry.name), entry.remark && ` → ${entry.remark}`);
      // Safari gives a button no focus, so pressing it would close the list before the click.
      button.addEventListener("mousedown", (event) => event.preventDefault());
      button.addEventListener("click", () => {
        input.focus();
        found.hidden = true;
        if (matchMedia("(pointer: coarse)").matches) input.blur();
        entry.go();
        all(".map").forEach(uncover);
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
