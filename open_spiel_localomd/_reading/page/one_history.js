// The view of one history. Each view is a title, and the elements below it.
function offThePath(x) {
  const count = sets.mistakes[x];
  const belief = count
    ? `Its belief assumes that the others made ${count} mistake${count > 1 ? "s" : ""}, the fewest that lead here, each a random move.`
    : "Only the player's own moves avoid it, so its belief follows from the others' policy.";
  return note(`Play never reaches this decision: it is off the path. ${belief}`, "mark");
}

function decision(x, onward) {
  const believed = beliefs(historiesOf[x]), known = knownOutcomes(x), values = starredValues(x);
  const story = h => lineTo(h).map(moveName).join(" › ");
  const regret = sets.regret[x] > noise ? figure(sets.regret[x]) : 0;
  return [`${players[sets.player[x]]} decides at ${setName(x)}`,
    ...known.length ? [note(`The player knows of these moves by chance: ${known.join(", ")}.`)] : [],
    ...sets.locked.includes(x) ? [note("This decision was locked.", "mark")] : [],
    sets.reached[x] ? note(`Play gets here with probability ${reachOf(x)}. The regret is ${regret}.`) : offThePath(x),
    table(["Action", "Probability", "Value (★ is best)"], rowsOf(x).map((row, a) =>
      [onward(a, actionName(row)), bar(sets.probability[row]), values[a]])),
    ...believed.length < 2 ? [] : [make("h3", {}, "What the player believes"),
      table([believed.length > LISTED ? `The ${LISTED} likeliest histories` : "History", "Probability"],
        believed.slice(0, LISTED).map(([h, p]) => [link(address("history", h), story(h)), bar(p)]))]];
}

const returnsTable = (heading, returns) =>
  table(["Player", heading], returns.map((value, p) => [players[p], figure(value, 10)]));
const pageEnd = () => ["The page ends here", note("It keeps only the most reached part of the game.", "mark")];

function position(h) {
  const x = tree.place[h], onward = (a, name) => link(address("history", tree.child[h] + a), name);
  switch (tree.kind[h]) {
    case "s": return decision(x, onward);
    case "d": return ["Chance moves", table(["Outcome", "Probability"],
      tree.deals[x][0].map((name, a) => [onward(a, words[name]), bar(tree.deals[x][1][a])]))];
    case "e": {
      const [outcome, ...returns] = tree.ends[x];
      return ["The game is over" + (outcome && `: ${outcome}`), returnsTable("Return", returns)];
    }
    default: return pageEnd();
  }
}
