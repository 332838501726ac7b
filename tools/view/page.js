// Asks for the run's state, again and again. The address remembers which topics and fields are shown.
import { make, setText } from "../web/elements.js";
import { Stage } from "../web/scene.js";
import { Card } from "./card.js";
import { showActor, showTiming } from "./details.js";
import { showGraph } from "./graph.js";

const FEW_TOPICS = 6; // with no more than these, all are shown at first
const LOST = { tone: "neutral", headline: "The connection is lost, so the run's state is unknown", errors: [], result: {} };
const byId = (id) => document.getElementById(id);
const remembered = new URLSearchParams(location.hash.slice(1));
const cards = new Map();
const stage = new Stage();
let isChosen = remembered.has("show");
let selected = remembered.get("actor"); // the actor whose details are shown
let last = null; // the last state that was shown

function remember() {
  const address = new URLSearchParams({ show: [...cards.keys()].join(",") });
  for (const [topic, { chosen }] of cards) if (chosen) address.set(topic, JSON.stringify(chosen));
  if (selected) address.set("actor", selected);
  history.replaceState(null, "", `#${address}`);
}

function rememberedFields(topic) {
  try {
    return Array.from(JSON.parse(remembered.get(topic)));
  } catch {
    return null;
  }
}

function toggle(topic) {
  if (cards.has(topic)) {
    cards.get(topic).element.remove();
    cards.delete(topic);
  } else {
    cards.set(topic, new Card(topic, rememberedFields(topic), remember));
    byId("timing").before(cards.get(topic).element);
  }
  remember();
}

function select(name) {
  selected = name === selected ? null : name;
  remember();
  showActor(byId("actor"), last.actors.find((actor) => actor.name === selected));
}

function show(state) {
  if (last && state.run !== last.run) return location.reload(); // the next run, on the same --view-port
  if (last?.ending && !state.ending) return; // an answer that the ending has overtaken
  last = state;
  const outputs = new Map(state.actors.flatMap((actor) => actor.outputs.map((output) =>
    [`${actor.name}/${output.port}`, { ...output, isElsewhere: actor.state === "on another host" }])));
  if (!isChosen && outputs.size <= FEW_TOPICS) [...outputs.keys()].forEach(toggle);
  isChosen = true;
  for (const [topic, card] of cards) {
    if (outputs.has(topic) || state.time === null) card.take(state.topics[topic], outputs.get(topic), state.time);
    else toggle(topic); // `apply` has removed it
  }
  showEnding(state.ending);
  setText(byId("about"), describeRun(state));
  showGraph(state.actors, { hasEnded: Boolean(state.ending), isShown: (topic) => cards.has(topic), toggle, select });
  showActor(byId("actor"), state.actors.find((actor) => actor.name === selected));
  showTiming(byId("timing"), state.actors);
  if (state.scene) {
    byId("stage").hidden = false;
    stage.show(state.scene, state.frame);
  }
}

function describeRun({ time, clock, links, ending }) {
  if (time === null) return ending ? "" : "waiting for the run to begin";
  const linkStates = ending ? [] : Object.entries(links).map(([host, { up }]) => `link to ${host} ${up ? "up" : "cut"}`);
  return [`${ending ? "last counted at " : ""}${time.toFixed(1)} s, ${clock} clock`, ...linkStates].join(" · ");
}

function showEnding(ending) {
  const banner = byId("ending");
  banner.hidden = !ending;
  document.body.classList.toggle("lost", ending === LOST);
  if (!ending || banner.firstChild?.textContent === ending.headline) return;
  const errors = ending.errors.filter((error) => error.includes("\n") || !ending.headline.includes(error));
  const fields = Object.entries(ending.result).map(([name, value]) => make("span", "", make("b", "", name), ` ${value}`));
  banner.className = ending.tone;
  banner.replaceChildren(make("h2", "", ending.headline), ...errors.map((error) => make("pre", "", error)), make("p", "result", ...fields));
}

const ask = (path) => fetch(path).then((answer) => answer.json()).catch(() => null);
const sleep = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

// A browser opens only six connections to a server, so one tab of a run waits for its ending, and tells the others.
function awaitEnding(run) {
  const channel = new BroadcastChannel(run);
  channel.onmessage = ({ data }) => show(data);
  navigator.locks.request(run, async () => {
    while (!last.ending) {
      const state = await ask("ending");
      if (state) {
        channel.postMessage(state);
        return show(state);
      }
      await sleep(1000);
    }
  });
}

byId("stage").append(stage.element);
remembered.get("show")?.split(",").filter(Boolean).forEach(toggle);
while (true) {
  // A hidden page asks for no messages, so the graph stops copying them.
  if (document.hidden && last) await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
  const state = await ask(`state?${new URLSearchParams([...cards].map(([topic, card]) => [topic, card.after]))}`);
  const isFirst = state && !last;
  if (state) show(state);
  else if (!last?.ending) showEnding(LOST);
  if (isFirst) awaitEnding(state.run);
  await sleep(state && !state.ending ? 50 : 500);
}
