// Builds the report's timeline from the data that run_page.py has put in the page.
import { COLOURS, brief, lastUpTo, make, setText } from "../web/elements.js";
import { longestStep, plot } from "../web/plot.js";
import { Stage } from "../web/scene.js";
import { TimeAxis } from "./axis.js";

const data = JSON.parse(document.getElementById("data").textContent);
const axis = new TimeAxis(data);
const fields = new Map(); // by element

// There may be hundreds of plots, so only those on the screen are drawn.
const onScreen = new Set();
const observer = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    const field = fields.get(target);
    if (isIntersecting) {
      onScreen.add(field);
      field.draw();
      field.showValues();
    } else {
      onScreen.delete(field);
    }
  }
}, { rootMargin: "300px" });

// One plot. Its caption has each line's value at the cursor.
class Field {
  #canvas = make("canvas", "plot");
  #lines;
  #style;

  constructor({ name, lines, interval, style }) {
    this.#style = style;
    this.#lines = lines.map((line, k) => ({
      ...line,
      colour: COLOURS[k % COLOURS.length],
      longestStep: longestStep(line),
      box: Object.assign(make("input", ""), { type: "checkbox", checked: true, onchange: () => this.draw() }),
      value: make("span", "note"),
    }));
    const labels = this.#lines.map(({ name, colour, box, value }) => {
      box.style.accentColor = colour;
      return lines.length > 1 ? make("label", "", box, `${name} `, value) : make("label", "", `${name} `, value);
    });
    const thinned = interval ? [make("span", "note", `the lowest and highest of each ${Number(interval.toPrecision(3))} s`)] : [];
    const caption = make("figcaption", "", make("b", "", name), ...labels, ...thinned);
    this.element = make("figure", "field", caption, axis.attach(this.#canvas));
    fields.set(this.element, this);
    observer.observe(this.element);
  }

  draw() {
    const { span, bands, marks } = axis;
    plot(this.#canvas, this.#lines.filter(({ box }) => box.checked), { span, unit: " s", style: this.#style, bands, marks });
  }

  showValues() {
    const newest = Math.max(...this.#lines.map(({ x }) => x[lastUpTo(x, axis.cursor)] ?? -Infinity));
    for (const { x, y, value, longestStep } of this.#lines) {
      const k = lastUpTo(x, axis.cursor);
      const isCurrent = axis.cursor - x[k] <= longestStep && (this.#style !== "dots" || x[k] === newest); // dots take turns
      setText(value, brief(isCurrent ? y[k] : undefined));
    }
  }
}

// Calls `show` with the last of these items up to the cursor, and its time. Before the first, both are undefined.
function followCursor({ x, items }, show) {
  let shown = null;
  axis.addEventListener("move", () => {
    const k = lastUpTo(x, axis.cursor);
    if (k !== shown) show(items[k], x[k]);
    shown = k;
  });
}

function makeText(text) {
  const value = make("span", "");
  const when = make("span", "note");
  followCursor(text, (item, time) => {
    value.textContent = item ?? "";
    when.textContent = item === undefined ? `first at ${text.x[0].toFixed(3)} s` : `at ${time.toFixed(3)} s`;
  });
  return make("p", "text", make("b", "", text.name), " ", value, " ", when);
}

function makePicture(topic, images) {
  const image = Object.assign(make("img", ""), { alt: images.name });
  const caption = make("figcaption", "note");
  followCursor(images, (item = images.items[0], time = images.x[0]) => {
    image.hidden = !item.url;
    if (item.url) image.src = item.url;
    caption.textContent = `${topic} ${images.name} at ${time.toFixed(3)} s: ${item.caption}`;
  });
  return make("figure", "picture", image, caption);
}

function makeStage({ scene, frames }) {
  const stage = new Stage();
  followCursor({ x: frames.map((frame) => frame.time), items: frames }, (frame = frames[0]) => stage.show(scene, frame));
  return stage.element;
}

function makeTopic({ name, plots, texts = [], is_incomplete }, open) {
  const parts = [...texts.map(makeText), ...plots.filter(({ lines }) => lines.length).map((it) => new Field(it).element)];
  if (is_incomplete) parts.push(make("p", "note", "The report has no room for the rest of its fields. Choose fewer topics, with --topic."));
  return Object.assign(make("details", "topic", make("summary", "", name), ...parts), { open, hidden: !parts.length });
}

const pictures = data.topics.flatMap((topic) => topic.images.map((images) => makePicture(topic.name, images)));
if (data.scene) pictures.unshift(makeStage(data));
const hasController = data.controller.length > 0;
const sections = data.topics.map((topic) => makeTopic(topic, !hasController));
if (hasController) sections.unshift(makeTopic({ name: "The controller", plots: data.controller }, true));
document.getElementById("timeline").append(
  Object.assign(make("div", "", ...pictures), { id: "pictures", hidden: !pictures.length }),
  Object.assign(make("div", "", axis.element, ...sections), { id: "plots" }),
);

axis.addEventListener("zoom", () => onScreen.forEach((field) => field.draw()));
axis.addEventListener("move", () => onScreen.forEach((field) => field.showValues()));
for (const link of document.querySelectorAll("a[data-time]")) link.onclick = () => axis.goTo(Number(link.dataset.time));
new ResizeObserver(() => axis.zoom(...axis.span)).observe(axis.element);
