// Asks for the run's state, again and again. The address remembers which topics are shown.
import { Card } from "./card.js";
import { showGraph } from "./graph.js";

const FEW_TOPICS = 6; // with no more than these, all are shown at first
const about = document.getElementById("about");
const cards = new Map();
const frames = [];
let isChosen = location.hash !== "";

function toggle(topic) {
  if (cards.has(topic)) {
    cards.get(topic).element.remove();
    cards.delete(topic);
  } else {
    cards.set(topic, new Card(topic));
    document.getElementById("cards").append(cards.get(topic).element);
  }
  history.replaceState(null, "", `#show=${[...cards.keys()].map(encodeURIComponent).join(",")}`);
}

function show(state) {
  const topics = state.actors.flatMap((actor) => actor.outputs.map((output) => `${actor.name}/${output.port}`));
  if (!isChosen && topics.length <= FEW_TOPICS) topics.forEach(toggle);
  isChosen = true;
  showGraph(state.actors, (topic) => cards.has(topic), toggle);
  for (const [topic, card] of cards) {
    if (state.topics[topic]) card.take(state.topics[topic]);
    else if (state.time !== null && !topics.includes(topic)) toggle(topic); // `apply` has removed it
  }
  about.textContent = state.time === null ? "waiting for the run to begin" : `${state.time.toFixed(1)} s, ${state.clock} clock`;
  document.getElementById("stage").hidden = !state.has_scene;
  if (state.scene && state.frame) {
    if (frames.push(state.frame) > 2000) frames.shift();
    draw(state.scene, state.frame, viewOf(state.scene, frames)); // of the reports' scene.js
  }
}

new URLSearchParams(location.hash.slice(1)).get("show")?.split(",").filter(Boolean).forEach(toggle);
for (let hasEnded = false; ; ) {
  const query = new URLSearchParams([...cards].map(([topic, card]) => [topic, card.after]));
  // A hidden page asks for nothing, so the graph stops copying its messages.
  const state = document.hidden ? undefined : await fetch(`state?${query}`).then((answer) => answer.json()).catch(() => null);
  if (state && hasEnded) location.reload(); // the next run, on the same --view-port
  if (state) show(state);
  if (state === null && !hasEnded) about.append(" · the run has ended");
  hasEnded ||= state === null;
  await new Promise((resume) => setTimeout(resume, state ? 50 : 500));
}
