// An MVNO in Node.js, written from docs/protocol.md. It plays under all three schedules, and
// prints each grant of a service as a line of JSON.
//
//   npm install
//   node agent.js tcp://127.0.0.1:5790 NAME USERS PRICE_WEIGHT [SECRET_KEY BROKER_PUBLIC_KEY]

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { decode, encode } from "@msgpack/msgpack";
import { Dealer, Subscriber } from "zeromq";

const VERSION = 1;
const FEATURES = ["mixed", "every-quote", "service", "grants"];
const PATIENCE_MS = 60_000;
const [address, mvno, usersText, weightText, keyFile, brokerKeyFile] = process.argv.slice(2);
const [users, weight, session] = [Number(usersText), Number(weightText), randomUUID()];
if (!(users >= 0 && weight >= 0)) quit(2, "usage: node agent.js ADDRESS NAME USERS PRICE_WEIGHT");

// With pings, ZeroMQ replaces a connection that died in silence. A full queue would then abort it.
const pings = { heartbeatInterval: 500, heartbeatTimeout: 2500, receiveHighWaterMark: 0 };
const options = { linger: 300, sendTimeout: 0, connectTimeout: 5000, handshakeInterval: 5000, ...pings };
if (keyFile) {
  const [own, broker] = [keyFile, brokerKeyFile].map((file) => JSON.parse(readFileSync(file)));
  options.curvePublicKey = own.public;
  options.curveSecretKey = own.secret;
  options.curveServerKey = broker.public;
}
const { sendTimeout, ...feedOptions } = options;
const direct = new Dealer(options);
const feed = new Subscriber(feedOptions);

const send = (...fields) => direct.send(encode([VERSION, ...fields])).catch(() => {});
const hello = () => send("hello", mvno, session, "agent.js", rules?.run ?? "", FEATURES);
const floats = (bytes) => [...new Float64Array(Uint8Array.from(bytes).buffer)];
const bytesOf = (values) => new Uint8Array(Float64Array.from(values).buffer);
const sum = (values) => values.reduce((total, value) => total + value, 0);

function quit(status, reason) {
  if (reason) console.error(reason);
  process.exit(status);
}

// The game

/** capacity · max(level − floor, 0), at the level where that sums to the MVNO's users. */
function waterFill(capacity, floor) {
  let wet = [...capacity.keys()].filter((r) => capacity[r] > 0);
  for (;;) {
    const volume = users + sum(wet.map((r) => capacity[r] * floor[r]));
    const level = volume / sum(wet.map((r) => capacity[r]));
    const still = wet.filter((r) => floor[r] < level);
    if (still.length === wet.length || !still.length) {
      const depths = capacity.map((n, r) => (n > 0 ? n * Math.max(level - floor[r], 0) : 0));
      const total = sum(depths);
      return depths.map((depth) => (total ? (depth * users) / total : 0));
    }
    wet = still;
  }
}

function answerQuote({ capacity, charge }, quote) {
  return waterFill(capacity, charge.map((c, r) => c + (quote[r] ?? 0)));
}

/** The best response to a congestion that includes `own`, and the share of cost that it saves. */
function respond({ capacity, charge }, own, congestion) {
  const others = capacity.map((n, r) => (n > 0 ? congestion[r] - own[r] / n + charge[r] : 0));
  const best = waterFill(capacity, others.map((f) => f / 2));
  const cost = (xi) => sum(xi.map((x, r) => (x > 0 ? x * (others[r] + x / capacity[r]) : 0)));
  return [best, users ? Math.min(Math.max(1 - cost(best) / cost(own), 0), 1) : 0];
}

// The protocol

let rules, play, feedAddress, lastRefusal;
let heardAt = Date.now();

function answer(round, gap, waiting) {
  play.round = round;
  const { slot, move, proposal } = play;
  play.answer = [rules.run, mvno, session, slot, round, move, bytesOf(proposal), gap, 0];
  send("update", ...play.answer, waiting.length > 0);
}

function repeat(slot, round, waiting) {
  if (slot === play.slot && round === play.round && waiting.includes(rules.seat)) {
    send("update", ...play.answer, true);
  }
}

const handlers = {
  welcome(run, _mvno, to, seat, _seats, rrhs, _slots, feedPort, mode, schedule, ...rest) {
    if (to !== session || run === rules?.run) return;
    if (rules && run.split(".")[0] !== rules.run.split(".")[0]) quit(1, "this is another run");
    [rules, play] = [{ run, seat, rrhs, mode, schedule, granted: -1 }, undefined];
    const [everyS, names] = rest.slice(12);
    Object.assign(rules, { everyS, names: JSON.parse(names || "[]") });
    if (everyS) hello(); // a service waits for a second hello, which says that we are ready
    if (feedAddress) feed.disconnect(feedAddress);
    feedAddress = feedPort ? address.replace(/\d+$/, feedPort) : `${address}.feed`;
    feed.connect(feedAddress);
  },
  refuse(_mvno, _session, reason, retry) {
    if (!retry) quit(1, reason);
    if (reason !== lastRefusal) console.error(`the broker refused: ${reason}`);
    lastRefusal = reason;
  },
  open(run, slot, capacity, price, quote, waiting) {
    if (run !== rules?.run || capacity.length !== 8 * rules.rrhs) return;
    if (play && slot <= play.slot) return repeat(slot, -1, waiting);
    const charge = floats(price).map((p) => weight * p);
    play = { slot, capacity: floats(capacity), charge, move: 1, moves: new Map() };
    play.proposal = answerQuote(play, floats(quote));
    answer(-1, 1, waiting);
  },
  round(run, slot, round, congestionBytes, quote, held, turn, waiting) {
    if (run !== rules?.run || !play || slot > play.slot) return hello();
    if (slot < play.slot || round <= play.round) return repeat(slot, round, waiting);
    const congestion = floats(congestionBytes);
    if (congestion.length !== rules.rrhs || !congestion.every((phi) => phi >= 0 && phi < 1e150)) return;
    const mine = Buffer.from(held).readUInt32LE(4 * rules.seat);
    play.moves.set(play.move, play.proposal);
    for (const move of play.moves.keys()) if (move < mine) play.moves.delete(move);
    const own = play.moves.get(mine);
    const [best, gap] = own ? respond(play, own, congestion) : [null, 1];
    const myTurn = rules.schedule !== "turns" || turn === -1 || turn === rules.seat;
    const everyQuote = rules.schedule === "quote" && rules.mode !== "barrier";
    if (everyQuote || (mine === play.move && myTurn)) {
      // When all move at once, go only part of the way, or the moves would overshoot together.
      const counted = new Uint32Array(Uint8Array.from(held).buffer).filter(Boolean).length;
      const pace = rules.schedule === "turns" ? 1 : 1 / Math.max(counted, 1);
      play.move += 1;
      play.proposal =
        rules.schedule === "quote"
          ? answerQuote(play, floats(quote))
          : best.map((x, r) => pace * x + (1 - pace) * own[r]);
    }
    answer(round, gap, waiting);
  },
  grant(run, _mvno, to, slot, status, ...rest) {
    if (run !== rules?.run || to !== session || slot <= rules.granted) return;
    const [[allocation, blocks, congestion], bill] = [rest.slice(0, 3).map(floats), rest[3]];
    rules.granted = slot;
    console.log(JSON.stringify({ slot, status, rrhs: rules.names, allocation, blocks, congestion, bill }));
  },
  stop(run, failed, reason) {
    if (run !== rules?.run) return;
    send("leave", mvno, session, "stopped", false);
    setTimeout(() => quit(failed ? 1 : 0, reason), 100);
  },
};

async function listen(socket) {
  for await (const [frame] of socket) {
    const [version, type, ...fields] = decode(frame);
    if (version !== VERSION) quit(1, `the broker speaks version ${version}, this agent ${VERSION}`);
    if (type !== "refuse") heardAt = Date.now();
    if (Object.hasOwn(handlers, type)) handlers[type](...fields);
  }
}

setInterval(() => {
  const silenceMs = Date.now() - heardAt;
  if (silenceMs > PATIENCE_MS && !rules?.everyS) quit(1, "no word from the broker");
  if (rules && silenceMs < 1000) send("alive", mvno, session);
  else hello();
}, 200);
direct.connect(address);
feed.subscribe();
listen(direct);
listen(feed);
