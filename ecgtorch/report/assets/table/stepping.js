{% include "table/ordering.js" %}

// Leads from a record's page to its neighbours, in the order that the reader gave the table of all records.

const nav = document.querySelector("nav");
const state = addressState();
state.set("row", nav.dataset.row);
nav.querySelector(".all").hash = state;

// The script beside this page gives the table, unless the page was moved away from it.
if (globalThis.allRecords) {
  const chosen = Object.fromEntries(state);
  const rows = chosenRows({ ...allRecords, rows: allRecords.rows.map((row, n) => ({ ...row, number: n + 1 })) }, chosen);
  const place = rows.findIndex((row) => String(row.number) === nav.dataset.row);
  state.delete("row");
  for (const [selector, row] of place < 0 ? [] : [[".before", rows[place - 1]], [".after", rows[place + 1]]]) {
    if (row) Object.assign(nav.querySelector(selector), { href: `${row.number}.html#${state}`, title: row.keys[0] });
  }
  const how = [chosen.filter && `filtered by “${chosen.filter}”`, chosen.sort && `sorted by ${chosen.sort}`];
  const count = `${(place + 1).toLocaleString("en")} of ${rows.length.toLocaleString("en")}`;
  nav.querySelector("span").textContent = place < 0 ? "" : [count, ...how].filter(Boolean).join(", ");
}
