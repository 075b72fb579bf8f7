// Names reach the page only as text nodes, through `append`.
const $ = id => document.getElementById(id);
const LISTED = 20;
const collator = new Intl.Collator("en", { numeric: true });

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  for (const child of children.flat()) element.append(child);
  return element;
}
const link = (href, text) => make("a", { href }, text.trim() || "(no name)");
const note = (text, className = "note") => make("p", { className }, text);
const small = text => make("small", {}, text);
const tableRow = ([name, ...cells]) => make("tr", {}, make("th", {}, name), cells.map(cell => make("td", {}, cell)));
const table = (heading, rows) => make("table", {},
  make("thead", {}, make("tr", {}, heading.map(text => make("th", {}, text)))),
  make("tbody", {}, rows.map(tableRow)));
const scrolling = table => make("div", { className: "scroll", tabIndex: 0 }, table);
const setLink = x => [link(setAddress(x), sets.name[x]), " ", small(players[sets.player[x]])];

function figure(n, digits = 3) {
  if (n && Math.abs(n) < 1e-4) return n.toExponential(digits - 2);
  return String(Math.abs(n) >= 10 ** digits ? Math.round(n) : +n.toPrecision(digits));
}
const odds = p => p >= dust && p < 0.0005 ? "<0.001" : p.toFixed(3);
const bar = p => [odds(p), make("meter", { value: p, ariaHidden: "true" })];
const reachOf = x => sets.reached[x] ? figure(sets.reach[x]) : "never";

// Some values, with as many digits as it takes to tell them apart.
function figures(values) {
  const shown = digits => values.map(n => figure(Math.abs(n) > noise ? n : 0, digits));
  const order = range(values.length).sort((a, b) => values[a] - values[b]);
  const blurs = texts => order.some((a, i) =>
    i && values[a] - values[order[i - 1]] > noise && texts[a] === texts[order[i - 1]]);
  let digits = 4;
  while (digits < 12 && blurs(shown(digits))) digits++;
  return shown(digits);
}

// A set's action values, with a star on the best.
function starredValues(x) {
  const values = rowsOf(x).map(row => sets.value[row]);
  const best = values.reduce((a, b) => Math.max(a, b));
  return figures(values).map((text, a) => values[a] >= best - noise ? `★ ${text}` : text);
}
