// An address names moves or an information state, so it holds in any report on the game:
// #range/0.2 and #history/0.2 have each move's place among the legal ones, and
// #set/1/KEY has a player and an information state.
const address = (mode, h) => `#${mode}/${lineTo(h).map(g => g - tree.child[parent[g]]).join(".")}`;
const keyOf = x => `${sets.player[x]}/${encodeURIComponent((sets.key ?? sets.name)[x])}`;
const setsByKey = groupBy(range(sets.name.length), keyOf);
const setAddress = x => setsByKey.get(keyOf(x)).length > 1 && historiesOf[x].length
  ? address("history", historiesOf[x][0]) : `#set/${keyOf(x)}`;

// The history or the set at an address. `isLost` if this page lacks it.
function locate(hash) {
  const [, mode = "range", rest = ""] = hash.match(/^#(range|history|set)\/(.*)$/) ?? [];
  if (mode === "set") {
    const x = setsByKey.get(rest.replaceAll("%27", "'"))?.[0];
    return x === undefined ? { mode: "history", h: 0, isLost: true } : { mode: "history", h: likeliest(historiesOf[x]), x };
  }
  let h = 0;
  for (const a of rest.split(".").filter(Boolean).map(Number)) {
    if (!(Number.isInteger(a) && a >= 0 && a < childCount(h))) return { mode, h, isLost: true };
    h = tree.child[h] + a;
  }
  return { mode, h };
}

// In the range view, the path leaves out the deals that nobody sees whole.
function steps(mode, h) {
  const isPrivate = g => spotsAmong(spotOf(parent[g]).flatMap(childrenOf)).length === 1;
  const shown = lineTo(h).filter(g => mode === "history" || tree.kind[parent[g]] !== "d" || !isPrivate(g));
  return [link(address(mode, 0), "Start"), ...shown.map(g => link(address(mode, g), moveName(g)))];
}

function show() {
  let { mode, h, x, isLost } = locate(location.hash);
  if (mode === "range") h = pastPrivateDeals(h);
  const [title, ...parts] = h === undefined ? decision(x, (_, name) => name) : mode === "range" ? rangeView(h) : position(h);
  if (isLost) parts.unshift(note("This page lacks the decision that the link leads to.", "mark"));
  const start = mode === "range" && h === pastPrivateDeals(0) ? 0 : h ?? 0;
  $("modes").replaceChildren(...[["range", "Range view"], ["history", "One history"]].map(([name, text]) =>
    Object.assign(link(address(name, name === "history" ? start : h ?? 0), text), { ariaCurrent: name === mode })));
  $("path").replaceChildren(...steps(mode, h ?? 0).map(step => make("li", {}, step)));
  $("view").replaceChildren(make("h3", { tabIndex: -1 }, title), ...parts);
  if (location.hash) $("view").firstChild.focus();
  search();
}

addEventListener("hashchange", show);
addEventListener("pageshow", search);
$("search").addEventListener("input", search);
showLeaks();
showStrategy();
show();
