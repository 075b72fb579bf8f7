// The view of a spot: all that the mover may hold after the same public play.
const COLOURS = ["#56b4e9", "#009e73", "#e69f00", "#cc79a7", "#0072b2", "#d55e00", "#c9bd2e", "#999999"];
const MOST_HANDS = 1500;
const actionNames = [...new Set(sets.action)].map(word => words[word]);

// If there are colours enough, an action has the same one at every decision.
function painted(className, actions, i, properties = {}) {
  const element = make("span", { className, ...properties });
  const place = actionNames.length > COLOURS.length ? i : actionNames.indexOf(actions[i]);
  element.style.background = COLOURS[place % COLOURS.length];
  return element;
}

function stack(probabilities, actions) {
  const parts = probabilities.flatMap((p, i) => {
    if (!(p >= 0.0005)) return [];
    const part = painted("", actions, i, { title: `${actions[i]} ${odds(p)}` });
    part.style.flexGrow = p;
    return part;
  });
  return make("div", { className: "stack", ariaHidden: "true" }, parts);
}

// A deal that nobody can see whole leads on to one spot, so there is nothing to choose.
function pastPrivateDeals(h) {
  while (tree.kind[h] === "d") {
    const next = spotsAmong(spotOf(h).flatMap(childrenOf));
    if (next.length > 1) break;
    h = likeliest(childrenOf(h));
  }
  return h;
}
const spotLink = (histories, name) => link(address("range", likeliest(histories)), name);

// Links to the spots that these histories are in, with their shares.
function branches(heading, histories, nameOf) {
  const belief = new Map(beliefs(histories));
  return table([heading, "Probability"], spotsAmong(histories).map(spot =>
    [spotLink(spot, nameOf(spot)), bar(sum(spot.map(h => belief.get(h))))]));
}

function outcomeNames(spot) {
  const names = [...new Set(spot.map(moveName))];
  return names.slice(0, 3).join(", ") + (names.length > 3 ? ", …" : "");
}

function whatFollows(spot) {
  const h = likeliest(spot), x = tree.place[h];
  return tree.kind[h] === "s" ? `${players[sets.player[x]]} decides, as at ${setName(x)}` : position(h)[0];
}

function rangeTable(spot) {
  const believed = beliefs(spot);
  const hands = [...groupBy(believed, ([h]) => tree.place[h])]
    .sort(([x], [y]) => collator.compare(sets.name[x], sets.name[y]))
    .map(([x, own]) => ({ x, h: own[0][0], share: sum(own.map(([, p]) => p)) }));
  const children = groupBy(spot.flatMap(childrenOf), moveName);
  const actions = [...children.keys()];
  const totals = actions.map(() => 0);
  for (const hand of hands) {
    const values = starredValues(hand.x);
    hand.probabilities = [];
    hand.values = [];
    rowsOf(hand.x).forEach((row, a) => {
      const i = actions.indexOf(actionName(row));
      hand.probabilities[i] = (hand.probabilities[i] ?? 0) + sets.probability[row];
      hand.values[i] = values[a];
      totals[i] += hand.share * sets.probability[row];
    });
  }

  const handRow = ({ x, h, probabilities, values }) => [
    [link(address("history", h), sets.name[x]), " ",
      small([...knownOutcomes(x), ...sets.locked.includes(x) ? ["locked"] : []].join(", "))],
    reachOf(x), stack(probabilities, actions),
    ...actions.map((_, i) => i in values ? [odds(probabilities[i]), make("br"), small(values[i])] : "")];
  const reach = sum(hands.map(({ x }) => sets.reached[x] * sets.reach[x]));
  const listed = hands.length > MOST_HANDS ? hands.toSorted((a, b) => b.share - a.share).slice(0, MOST_HANDS) : hands;
  const result = table(
    ["Information set", "Reach", "Strategy",
      ...actions.map((name, i) => [painted("swatch", actions, i), spotLink(children.get(name), name)])],
    [["Total", reach ? figure(reach) : "never", stack(totals, actions), ...totals.map(odds)], ...listed.map(handRow)]);
  result.id = "range";
  result.tBodies[0].rows[0].className = "total";

  const forks = [...children].filter(([, own]) => spotsAmong(own).length > 1);
  return [`${players[moverAt(spot[0])]} decides, at ${hands.length > 1 ? `one of ${hands.length} information sets` : "one information set"}`,
    note("Each action has its probability, and below that its value. ★ marks the best. Choose an action to follow the line."),
    ...reach ? [] : [note("Play never gets here: it is off the path. The total and the values assume the fewest mistakes that lead here.", "mark")],
    ...listed === hands ? [] : [note(`These are the ${MOST_HANDS} likeliest.`, "mark")],
    scrolling(result),
    ...forks.slice(0, LISTED).map(([name, own]) => branches(`What may follow ${name}`, own, whatFollows))];
}

function rangeView(h) {
  const spot = spotOf(h);
  switch (tree.kind[h]) {
    case "s": return rangeTable(spot);
    case "d": return ["Chance moves", branches("Outcome", spot.flatMap(childrenOf), outcomeNames)];
    case "e": {
      const believed = beliefs(spot), outcomes = new Set(spot.map(g => tree.ends[tree.place[g]][0]));
      const means = players.map((_, p) => sum(believed.map(([g, share]) => share * tree.ends[tree.place[g]][1 + p])));
      const named = [...outcomes].filter(Boolean).slice(0, LISTED).join(", ");
      return ["The game is over" + (named && `: ${named}`), returnsTable("Mean return", means.map(n => +figure(n, 6)))];
    }
    default: return pageEnd();
  }
}
