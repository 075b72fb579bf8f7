// The game and the policy, as report.py packs them. h is a history, and x a set.
const { players, sets, tree, words, noise, dust } = JSON.parse(document.getElementById("data").textContent);
const CHANCE = -1;
const range = n => Array.from({ length: n }, (_, i) => i);
const sum = numbers => numbers.reduce((total, n) => total + n, 0);
const rowsOf = x => range(sets.first[x + 1] - sets.first[x]).map(a => sets.first[x] + a);
const actionName = row => words[sets.action[row]];
const setName = x => sets.name[x].trim() || "(no name)";
const moverAt = h => tree.kind[h] === "s" ? sets.player[tree.place[h]] : CHANCE;

function childCount(h) {
  const x = tree.place[h], kind = tree.kind[h];
  return kind === "s" ? sets.first[x + 1] - sets.first[x] : kind === "d" ? tree.deals[x][0].length : 0;
}
const childrenOf = h => range(childCount(h)).map(a => tree.child[h] + a);

// For each history: its parent and depth, the word for its last move, how many moves on
// its way the policy never makes, and the logarithm of the odds of all the others.
const size = tree.kind.length;
const [parent, depth, lastMove, mistakes] = range(4).map(() => new Int32Array(size));
const logOdds = new Float64Array(size);
const historiesOf = sets.name.map(() => []);
for (let h = 0; h < size; h++) {
  const x = tree.place[h], isDeal = tree.kind[h] === "d", count = childCount(h);
  if (tree.kind[h] === "s") historiesOf[x].push(h);
  for (let a = 0; a < count; a++) {
    const child = tree.child[h] + a;
    const p = isDeal ? tree.deals[x][1][a] : sets.probability[sets.first[x] + a];
    const isMistake = !isDeal && p < dust;
    parent[child] = h;
    depth[child] = depth[h] + 1;
    lastMove[child] = isDeal ? tree.deals[x][0][a] : sets.action[sets.first[x] + a];
    mistakes[child] = mistakes[h] + isMistake;
    logOdds[child] = logOdds[h] + Math.log(isMistake ? 1 / count : p);
  }
}
const moveName = h => words[lastMove[h]];

function lineTo(h) {
  const line = [];
  for (; h; h = parent[h]) line.push(h);
  return line.reverse();
}

// Bayes' rule among the histories that need the fewest mistakes, as in analysis.py.
// Gives pairs of a history and its probability, the likeliest first.
function beliefs(histories) {
  const ranked = histories.toSorted((g, h) => mistakes[g] - mistakes[h] || logOdds[h] - logOdds[g]);
  const [top] = ranked;
  const weights = ranked.map(h => mistakes[h] === mistakes[top] ? Math.exp(logOdds[h] - logOdds[top]) : 0);
  const total = sum(weights);
  return ranked.map((h, i) => [h, weights[i] / total]);
}
const likeliest = histories => beliefs(histories)[0]?.[0];

// The names of chance's outcomes that all the histories of a set share.
function knownOutcomes(x) {
  const dealt = h => lineTo(h).filter(g => tree.kind[parent[g]] === "d").map(moveName);
  const [first = [], ...others] = historiesOf[x].map(dealt);
  return first.filter((name, i) => others.every(other => other[i] === name));
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
