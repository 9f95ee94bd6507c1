// Which rows of a table are shown, and in what order. The reader's choice is kept in the address, after the #.

const byText = new Intl.Collator("en", { numeric: true }).compare;
const addressState = () => new URLSearchParams(location.hash.slice(1));

// A word is looked for at the start of words, so "normal" does not find "abnormal". A code must match whole.
function finderOf(word, codes) {
  const isCode = codes.some((code) => code.toLowerCase() === word.toLowerCase());
  const before = /^\p{L}/u.test(word) ? "(?:^|\\P{L})" : "";
  return new RegExp(`${before}${word.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&")}${isCode ? "(?!\\p{L})" : ""}`, "iu");
}

function sorted(rows, column, direction) {
  const keyOf = (row) => row.keys[column];
  const isEmpty = (row) => keyOf(row) === null || keyOf(row) === "";
  const compare = (a, b) => (typeof a === "number" ? a - b : byText(a, b));
  const filled = rows.filter((row) => !isEmpty(row)).sort((a, b) => direction * compare(keyOf(a), keyOf(b)));
  // Empty cells go last in either direction.
  return [...filled, ...rows.filter(isEmpty)];
}

// The table has the `titles` of its columns, its `codes`, and `rows` with `keys` to sort by and `words` to find.
function chosenRows(table, { filter, sort, order }) {
  const finders = (filter ?? "").split(/[\s,;]+/).filter(Boolean).map((word) => finderOf(word, table.codes));
  const rows = table.rows.filter((row) => finders.every((finder) => finder.test(row.words)));
  const column = table.titles.indexOf(sort);
  return column < 0 ? rows : sorted(rows, column, order === "descending" ? -1 : 1);
}
