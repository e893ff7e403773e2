// Sorting and filtering. Cells are only read as text and moved, never parsed as HTML.
const collator = new Intl.Collator("en", { numeric: true });

function sortKey(row, column, numeric) {
  const cell = row.cells[column];
  if (numeric) return cell.dataset.value === undefined ? null : Number(cell.dataset.value);
  return cell.textContent === "-" ? null : cell.textContent;
}

// A heading goes from ascending to descending to the first order. Empty cells are always last.
function sortBy(table, rows, heading) {
  const order = { ascending: "descending", descending: null, none: "ascending" }[heading.ariaSort ?? "none"];
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = order;
  const numeric = "numeric" in heading.dataset;
  const sign = order === "descending" ? -1 : 1;
  const keyed = rows.map((row) => ({ row, key: sortKey(row, heading.cellIndex, numeric) }));
  if (order) {
    keyed.sort(({ key: a }, { key: b }) => {
      if (a === null || b === null) return (a === null) - (b === null);
      return sign * (numeric ? (a > b) - (a < b) : collator.compare(a, b));
    });
  }
  table.tBodies[0].replaceChildren(...keyed.map(({ row }) => row));
}

// A row stays if it has every word of the query.
function filterBy(rows, query, count) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  for (const row of rows) {
    const text = Array.from(row.cells, (cell) => cell.textContent).join("\t").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  count.textContent = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length} rows` : "";
}

for (const section of document.querySelectorAll(".result")) {
  const table = section.querySelector("table");
  const rows = Array.from(table.tBodies[0].rows);
  for (const button of table.tHead.querySelectorAll("button")) {
    button.addEventListener("click", () => sortBy(table, rows, button.parentElement));
  }
  const search = section.querySelector("input");
  if (search) {
    search.hidden = false;
    search.addEventListener("input", () => filterBy(rows, search.value, section.querySelector("output")));
  }
}
