// A public state holds the histories that follow the same public play. The tree shows
// which those are: what some player cannot tell apart is not public.
function findPublicStates() {
  const leader = Int32Array.from(range(size));
  function find(h) {
    while (leader[h] !== h) h = leader[h] = leader[leader[h]];
    return h;
  }
  const join = (g, h) => { leader[find(g)] = find(h); };
  const levels = [];
  for (let h = 0; h < size; h++) (levels[depth[h]] ??= []).push(h);

  // The histories of a set go together, and so do all that lead to them.
  for (const histories of historiesOf) {
    const firstAt = new Map();
    for (const h of histories) {
      if (!firstAt.has(depth[h])) firstAt.set(depth[h], h);
      join(h, firstAt.get(depth[h]));
    }
  }
  const NOBODY = -1, SEVERAL = -2;
  const decider = Int32Array.from(range(size), moverAt);  // From a history on.
  for (const level of levels.slice(1).reverse()) {
    for (const h of level) {
      const above = parent[h];
      join(above, parent[find(h)]);
      if (decider[h] === NOBODY || decider[h] === decider[above]) continue;
      decider[above] = decider[above] === NOBODY ? decider[h] : SEVERAL;
    }
  }

  // Once no other player will decide, no set links the hands. The moves' names do then.
  for (const level of levels.slice(1)) {
    const firstAfter = new Map();
    for (const h of level) {
      const move = find(parent[h]) * words.length + lastMove[h];
      if (!firstAfter.has(move)) firstAfter.set(move, h);
      if (decider[h] !== SEVERAL) join(h, firstAfter.get(move));
    }
  }

  // A set may have histories of several lengths.
  for (const histories of historiesOf) for (const h of histories) join(h, histories[0]);
  return Int32Array.from(range(size), find);
}
const publicState = findPublicStates();

// A spot is the part of a public state where one player, or chance, moves.
const spotKey = h => `${publicState[h]} ${tree.kind[h]} ${moverAt(h)}`;
function spotOf(h) {
  const key = spotKey(h);
  return range(size).filter(g => publicState[g] === publicState[h] && spotKey(g) === key);
}
const spotsAmong = histories => [...groupBy(histories, spotKey).values()];
