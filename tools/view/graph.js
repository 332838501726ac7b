// The actors in a column, with a row for each port. Each topic is one wire, which runs beside them to its inputs.
import { COLOURS, brief, make, setText } from "../web/elements.js";

const LANE = 9; // pixels between two wires
const WIDEST = 200; // pixels for all wires
const column = document.getElementById("actors");
const wires = document.getElementById("wires");
let shape = "";
let figures = []; // for each actor, the elements that change

// `toggle` is called with a topic whose box is clicked, and `select` with an actor whose name is.
export function showGraph(actors, { hasEnded, isShown, toggle, select }) {
  const now = JSON.stringify(actors.map((a) => [a.name, a.inputs.map((i) => [i.port, i.from]), a.outputs.map((o) => o.port)]));
  if (now !== shape) build(actors, toggle, select);
  shape = now;
  actors.forEach((actor, k) => {
    const { head, inputs, outputs } = figures[k];
    write(head, ...describeActor(actor));
    head.title = actor.use;
    actor.inputs.forEach((input, i) => write(inputs[i], ...describeInput(input)));
    actor.outputs.forEach(({ port, rate, sent, type }, i) => {
      const isFlowing = rate > 0 && !hasEnded && actor.state !== "dead";
      write(outputs[i], sent === undefined ? "" : isFlowing ? `${brief(Number(rate.toPrecision(3)))} Hz` : `${sent} sent`);
      outputs[i].title = type ?? "";
      outputs[i].firstChild.checked = isShown(`${actor.name}/${port}`);
    });
  });
}

// These give a row's text, and whether it tells of trouble.
function describeActor(actor) {
  const skipsMany = Object.values(actor.handlers ?? {}).some((handler) => handler.skips_many);
  const counts = ["restarts", "swaps", "unrecorded"].filter((key) => actor[key]).map((key) => `${key} ${actor[key]}`);
  const words = [actor.state, actor.shadow && "shadowed", skipsMany && "skipped ticks", ...counts].filter(Boolean);
  return [words.join(" · "), ["dead", "blocked", "restarting"].includes(actor.state) || actor.unrecorded || skipsMany];
}

function describeInput({ depth, dropped, queue }) {
  if (depth === undefined) return ["", false];
  const drops = dropped ? ` · ${dropped} dropped` : "";
  return queue === "latest" ? [`latest${drops}`, false] : [`${depth}/${queue} queued${drops}`, dropped || depth >= queue];
}

function write(row, text, isBad) {
  setText(row.lastChild, text);
  row.lastChild.classList.toggle("bad", Boolean(isBad));
}

function build(actors, toggle, select) {
  const row = (tag, kind, name, ...first) => make(tag, `row ${kind}`, ...first, make("span", "name", name), make("span", "note"));
  const topics = new Map();
  figures = actors.map((actor) => ({
    head: Object.assign(row("button", "head", actor.name), { onclick: () => select(actor.name) }),
    inputs: actor.inputs.map((input) => Object.assign(row("div", "input", input.port), { title: `from ${input.from}` })),
    outputs: actor.outputs.map(({ port }) => {
      const topic = `${actor.name}/${port}`;
      const box = Object.assign(make("input", ""), { type: "checkbox", value: topic, onchange: () => toggle(topic) });
      topics.set(topic, { source: row("label", "output", port, box), targets: [] });
      return topics.get(topic).source;
    }),
  }));
  actors.forEach((actor, k) =>
    actor.inputs.forEach((input, i) => topics.get(input.from)?.targets.push([figures[k].inputs[i], input.queue === "latest"])),
  );
  column.replaceChildren(...figures.map(({ head, inputs, outputs }) => make("div", "actor", head, ...inputs, ...outputs)));
  drawWires([...topics.values()].filter((topic) => topic.targets.length));
}

function drawWires(topics) {
  const middle = (row) => row.offsetTop + row.offsetHeight / 2;
  for (const topic of topics) {
    const heights = [topic.source, ...topic.targets.map(([row]) => row)].map(middle);
    [topic.top, topic.bottom] = [Math.min(...heights), Math.max(...heights)];
  }
  const lanes = []; // short wires lie nearest, so that few cross
  for (const topic of [...topics].sort((a, b) => a.bottom - a.top - (b.bottom - b.top))) {
    const free = lanes.findIndex((lane) => lane.every((other) => other.bottom < topic.top || other.top > topic.bottom));
    topic.lane = free < 0 ? lanes.push([]) - 1 : free;
    lanes[topic.lane].push(topic);
  }
  const gap = Math.min(LANE, WIDEST / lanes.length);
  const width = 14 + gap * lanes.length;
  column.style.marginLeft = wires.style.width = `${width}px`;
  wires.replaceChildren(...topics.map((topic, k) => {
    const [x, from, colour] = [width - 14 - gap * topic.lane, middle(topic.source), COLOURS[k % COLOURS.length]];
    const group = shapeOf("g", { stroke: colour, "stroke-width": 1.5, "stroke-linejoin": "round" });
    group.append(shapeOf("circle", { cx: width - 3, cy: from, r: 2.5, fill: colour }));
    for (const [row, isLatest] of topic.targets) {
      const to = middle(row);
      group.append(
        shapeOf("path", { class: "edge", d: `M${width} ${from}H${x}V${to}H${width - 6}`, "stroke-dasharray": isLatest ? "4 3" : "none" }),
        shapeOf("path", { d: `M${width - 1} ${to}l-6 -3v6z`, fill: colour }),
      );
    }
    for (const row of [topic.source, ...topic.targets.map(([row]) => row)]) {
      row.onmouseenter = () => group.setAttribute("stroke-width", 3.5);
      row.onmouseleave = () => group.setAttribute("stroke-width", 1.5);
    }
    return group;
  }));
}

function shapeOf(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
