// Sorts and filters a table, and shows its rows a part at a time.

const byText = new Intl.Collator("en", { numeric: true }).compare;

function sorted(rows, column, isNumeric, direction) {
  const keyed = rows.map((row) => {
    const text = row.cells[column].textContent;
    const key = isNumeric ? parseFloat(text) : text;
    return { row, key, isEmpty: isNumeric ? Number.isNaN(key) : text === "" };
  });
  const filled = keyed.filter((item) => !item.isEmpty);
  filled.sort((a, b) => direction * (isNumeric ? a.key - b.key : byText(a.key, b.key)));
  // Empty cells go last in either direction.
  return [...filled, ...keyed.filter((item) => item.isEmpty)].map((item) => item.row);
}

function setUp(box) {
  const body = box.querySelector("tbody");
  const headings = [...box.querySelectorAll("th")];
  const search = box.querySelector("input");
  const more = box.querySelector(".more");
  const step = Number(box.dataset.step);
  let rows = [...body.rows];
  let limit = step;
  const texts = new Map(rows.map((row) => [row, [...row.cells].map((cell) => cell.textContent).join("\t").toLowerCase()]));

  function show() {
    const wanted = search ? search.value.trim().toLowerCase() : "";
    const matching = rows.filter((row) => texts.get(row).includes(wanted));
    const shown = matching.slice(0, limit);
    shown.forEach((row) => (row.hidden = false));
    body.replaceChildren(...shown);
    more.hidden = shown.length === matching.length;
    const isWhole = shown.length === rows.length;
    box.querySelector("[role=status]").textContent = isWhole ? "" : `${shown.length} of ${matching.length} rows.`;
  }

  function sortBy(heading) {
    const isNumeric = heading.classList.contains("number");
    const present = heading.getAttribute("aria-sort");
    const descends = present ? present === "ascending" : isNumeric;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", descends ? "descending" : "ascending");
    rows = sorted(rows, heading.cellIndex, isNumeric, descends ? -1 : 1);
    show();
  }

  headings.forEach((heading) => heading.querySelector("button").addEventListener("click", () => sortBy(heading)));
  search?.addEventListener("input", show);
  more.addEventListener("click", () => {
    limit *= 2;
    show();
  });
  show();
}

document.querySelectorAll(".sortable").forEach(setUp);
