// Sorting tables, and moving through their rows by keyboard.
const collator = new Intl.Collator(undefined, { numeric: true });

function sortTable(heading, order) {
  const table = heading.closest("table");
  const sign = order === "ascending" ? 1 : -1;
  const numeric = !heading.matches(".text");
  const entries = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    const key = numeric ? Number(cell.dataset.rank) : cell.textContent;
    return { row, key, missing: key === -1 || key === "" };
  });
  entries.sort((a, b) => a.missing - b.missing || sign * (numeric ? a.key - b.key : collator.compare(a.key, b.key)));
  table.tBodies[0].replaceChildren(...entries.map((entry) => entry.row));
  for (const other of all("th", table)) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  table.parentElement.scrollTop = 0;
  if (table.querySelector("tr[tabindex]")) makeTabStop(entries[0].row);
}

// The tables of a sweep's other plans follow, so that the order outlasts a change of k.
function sortBy(heading) {
  const now = heading.getAttribute("aria-sort");
  const descending = now ? now === "ascending" : heading.matches(".amount");
  for (const twin of all(".sortable th", heading.closest("section"))) {
    if (twin.textContent === heading.textContent) sortTable(twin, descending ? "descending" : "ascending");
  }
}

// A table is one stop for Tab, and the arrow keys go from row to row.
function makeTabStop(row) {
  for (const other of all("tr[tabindex]", row.parentElement)) other.removeAttribute("tabindex");
  row.tabIndex = 0;
}

function reveal(row) {
  const box = row.closest(".scroll");
  const offset = row.offsetTop - box.scrollTop;
  if (offset < 40 || offset > box.clientHeight - row.offsetHeight) box.scrollTop = row.offsetTop - box.clientHeight / 2;
}

// A table scrolls by whole columns, so that those which stay in view never hide a figure's first digits.
function alignColumns() {
  for (const box of all(".scroll").filter((own) => own.offsetParent)) {
    const table = box.firstElementChild;
    table.style.paddingRight = "";
    const widths = [...table.tHead.rows[0].cells].map((cell) => cell.getBoundingClientRect().width);
    const sum = (some) => some.reduce((total, width) => total + width, 0);
    const fixed = sum(widths.splice(0, box.matches(".leading-2") ? 2 : 1));
    const room = box.clientWidth - fixed;
    box.style.scrollPaddingLeft = `${fixed}px`;
    // After the last column comes just the space that lets the last screenful begin with a whole column.
    const last = widths.map((_, first) => sum(widths.slice(first))).find((width) => width <= room);
    if (sum(widths) > room + 1 && last) table.style.paddingRight = `${room - last}px`;
  }
}
addEventListener("resize", alignColumns);
alignColumns();

for (const table of all(".sortable")) {
  table.tHead.addEventListener("click", ({ target }) => target.closest("th") && sortBy(target.closest("th")));
  if (!table.querySelector("[data-site], [data-group], [data-choose]")) continue;
  makeTabStop(table.tBodies[0].rows[0]);
  table.parentElement.tabIndex = -1;
  table.tBodies[0].addEventListener("keydown", (event) => {
    const row = event.target;
    const next = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    makeTabStop(next);
    next.focus();
  });
}
document.addEventListener("keydown", (event) => {
  if (!["Enter", " "].includes(event.key) || !event.target.matches("[role=button], tr")) return;
  event.preventDefault();
  event.target.click();
});
