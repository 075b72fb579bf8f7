// The lists of information sets: the worst, a search's, and the whole strategy.
const MOST_ROWS = 5000;

function showLeaks() {
  const worst = $("leaks").dataset.sets.split(" ").filter(Boolean).map(Number);
  if (!worst.length) return;
  $("leaks").replaceChildren(table(["Information set", "Reach", "Regret", "Loss"], worst.map(x =>
    [setLink(x), ...[sets.reach[x], sets.regret[x], sets.reach[x] * sets.regret[x]].map(n => figure(n))])));
}

const plain = text => text.trim().toLowerCase().replace(/\s+/g, " ");

// The items whose text has the phrase, or failing that all its words.
function matching(items, textOf, phrase) {
  const exact = items.filter(item => textOf(item).includes(phrase)), parts = phrase.split(" ");
  return exact.length ? exact : items.filter(item => parts.every(part => textOf(item).includes(part)));
}

const byReach = range(sets.name.length).sort((x, y) => sets.reach[y] - sets.reach[x]);
const setTexts = [];
const textOfSet = x => setTexts[x] ??=
  [sets.name[x], players[sets.player[x]], ...rowsOf(x).map(actionName)].map(plain).join("\n");

function search() {
  const phrase = plain($("search").value);
  const found = phrase ? matching(byReach, textOfSet, phrase) : byReach;
  const rank = x => textOfSet(x).startsWith(`${phrase}\n`) + textOfSet(x).split("\n")[0].includes(phrase);
  if (phrase) found.sort((x, y) => rank(y) - rank(x));
  $("count").textContent = `${found.length.toLocaleString("en")} found`
    + (found.length > LISTED ? `, of which these are the first ${LISTED}.` : ".");
  $("matches").replaceChildren(table(["Information set", "Reach"],
    found.slice(0, LISTED).map(x => [setLink(x), reachOf(x)])));
}

function showStrategy() {
  if (sets.action.length > MOST_ROWS || $("cut")) {
    $("strategy").append(note("The strategy is too long for one table: save_csv writes it."));
    return;
  }
  const rows = range(sets.name.length).flatMap(x => {
    const values = starredValues(x), player = players[sets.player[x]];
    return rowsOf(x).map((row, a) => ({
      keys: [sets.name[x], player, actionName(row), sets.probability[row], sets.value[row], sets.reach[x]],
      text: [sets.name[x], player, actionName(row)].map(plain).join("\n"),
      element: tableRow([link(setAddress(x), sets.name[x]), player, actionName(row),
        odds(sets.probability[row]), values[a], reachOf(x)]),
    }));
  });
  const filter = make("input", { id: "filter", type: "search", autocomplete: "off", oninput: fill,
    ariaLabel: "Filter the strategy", placeholder: "Filter by a set, a player or an action" });
  const result = table(["Information set", "Player", "Action", "Probability", "Value", "Reach"].map(
    (text, column) => make("button", { onclick: () => sortBy(column) }, text)), []);

  function fill() {
    result.tBodies[0].replaceChildren(...matching(rows, row => row.text, plain(filter.value)).map(row => row.element));
  }
  function sortBy(column) {
    const cells = [...result.tHead.rows[0].cells], sign = cells[column].ariaSort === "ascending" ? -1 : 1;
    for (const cell of cells) cell.ariaSort = null;
    cells[column].ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) => typeof a === "string" ? collator.compare(a, b) : a - b;
    rows.sort((a, b) => sign * compare(a.keys[column], b.keys[column]));
    fill();
  }
  fill();
  $("strategy").append(filter, scrolling(result));
}
