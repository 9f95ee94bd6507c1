{% include "table/ordering.js" %}

// Sorts and filters a table, and shows its rows a part at a time.

function setUpTable(box, place) {
  const table = JSON.parse(box.querySelector("script").textContent);
  const body = box.querySelector("tbody");
  const headings = [...box.querySelectorAll("th")];
  const search = box.querySelector("input");
  const more = box.querySelector(".more");
  let limit = Number(box.dataset.step);
  table.rows.forEach((row, number) => Object.assign(row, { number: String(number + 1), line: body.rows[number] }));

  // A page's further tables keep theirs as sort2, filter2 and so on.
  const keyOf = (name) => (place ? `${name}${place + 1}` : name);
  const choice = () => Object.fromEntries(["filter", "sort", "order", "row"].map((name) => [name, addressState().get(keyOf(name))]));

  function keep(changes) {
    const state = addressState();
    for (const [name, value] of Object.entries(changes)) value ? state.set(keyOf(name), value) : state.delete(keyOf(name));
    history.replaceState(null, "", `#${state}`);
  }

  function show(isPrinted = false) {
    const chosen = choice();
    const matching = chosenRows(table, chosen);
    while (matching.findIndex((row) => row.number === chosen.row) >= limit) limit *= 2;
    const shown = isPrinted ? matching : matching.slice(0, limit);
    for (const { line, number } of shown) {
      line.hidden = false;
      line.classList.toggle("visited", number === chosen.row);
      // A record's page then knows the order in which to step on.
      for (const link of line.querySelectorAll('a:not([href^="#"])')) link.hash = location.hash;
    }
    body.replaceChildren(...shown.map((row) => row.line));
    headings.forEach((heading, column) => (heading.ariaSort = table.titles[column] === chosen.sort ? chosen.order : null));
    more.hidden = shown.length === matching.length;
    const count = (rows) => rows.length.toLocaleString("en");
    more.querySelector("span").textContent = `The first ${count(shown)} of ${count(matching)} rows are shown.`;
    const matches = `${count(matching)} of ${count(table.rows)} rows match “${chosen.filter}”.`;
    box.querySelector("[role=status]").textContent = chosen.filter ? matches : "";
  }

  function restore() {
    if (search) search.value = choice().filter ?? "";
    show();
    body.querySelector(".visited")?.scrollIntoView({ block: "center" });
  }

  headings.forEach((heading, column) => {
    heading.querySelector("button").addEventListener("click", () => {
      const descends = heading.ariaSort ? heading.ariaSort === "ascending" : heading.classList.contains("number");
      keep({ sort: table.titles[column], order: descends ? "descending" : "ascending", row: "" });
      show();
    });
  });
  search?.addEventListener("input", () => {
    keep({ filter: search.value, row: "" });
    show();
  });
  more.querySelector("button").addEventListener("click", () => {
    limit *= 2;
    show();
  });
  body.addEventListener("click", (event) => {
    const line = event.target.closest('a:not([href^="#"])')?.closest("tr");
    if (line) keep({ row: table.rows.find((row) => row.line === line).number });
    // A link to a section of this page would put its name in place of the order.
    const section = document.getElementById(event.target.closest("a")?.hash.slice(1));
    if (section) event.preventDefault();
    section?.scrollIntoView();
  });
  addEventListener("beforeprint", () => show(true));
  addEventListener("afterprint", () => show());
  // The headings can stay at the top of the window only outside a box that scrolls.
  const sheet = box.querySelector("table");
  const pinHeadings = () => box.classList.toggle("fits", sheet.offsetWidth <= box.clientWidth);
  [box, sheet].forEach((part) => new ResizeObserver(pinHeadings).observe(part));
  addEventListener("hashchange", restore);
  // Going back may bring the page as it was left, without running this script again.
  addEventListener("pageshow", (event) => event.persisted && restore());
  restore();
}

document.querySelectorAll(".sortable").forEach(setUpTable);
