// What the game counts: users under the paper's radio, and blocks under 3GPP's.

const IN_USERS = { congestion: "Users / capacity", capacity: "Capacity (users)", price: "Price", misplaced: "misplaced users" };
const IN_BLOCKS = { congestion: "Blocks needed / capacity", capacity: "Capacity (blocks)", price: "Price of a block", misplaced: "misplaced load" };
const IN_EITHER = { congestion: "Users or blocks / capacity", price: "Price for a user or a block", misplaced: "misplaced load" };

/** Return the labels that suit some runs or clusters. */
function unitsOf(...parts) {
  if (parts.every((part) => !part.in_blocks)) return IN_USERS;
  return parts.every((part) => part.in_blocks) ? IN_BLOCKS : IN_EITHER;
}

/** Return a share of users as text. It says 100% only if all are meant. */
const shareOfUsers = (share) => (share === null ? "–" : share > 0.999 && share < 1 - 1e-9 ? ">99.9%" : percent(share));
const inPercent = (shares) => shares.map((share) => (share === null ? null : Number((100 * share).toPrecision(6))));
