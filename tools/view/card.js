// One topic: its images, a plot of the numbers that are ticked, its large arrays and its text.
import { COLOURS, brief, make } from "./elements.js";
import { plot } from "./plot.js";

const SECONDS = 20; // that a plot spans, on the run's clock
const LEAST_ROWS = 100; // so that a slow topic spans more
const MOST_ROWS = 10000;
const FIRST_TICKED = 4;
const BOOKKEEPING = /(^|\.)(time|sec|nanosec|width|height|step|is_bigendian)$/; // not ticked at first

export class Card {
  after = 0; // the number of the last message that it has
  #rows = [];
  #fields = new Map();
  #figures = new Map();

  constructor(topic) {
    this.topic = topic;
    this.note = make("span", "note", "no message yet");
    this.images = make("div", "");
    this.canvas = Object.assign(make("canvas", "plot"), { hidden: true });
    this.legend = make("div", "fields");
    this.curves = make("div", "");
    this.texts = make("div", "");
    const parts = [this.images, this.canvas, this.legend, this.curves, this.texts];
    this.element = make("section", "card", make("h2", "", topic, " ", this.note), ...parts);
  }

  take({ rows, error, texts, curves, images }) {
    if (error) this.note.textContent = error;
    if (!rows.length) return;
    const [number, time, latest] = rows.at(-1);
    this.after = number;
    this.note.textContent = `message ${number}, seen at ${time.toFixed(2)} s`;
    this.#rows = this.#rows.concat(rows).slice(-MOST_ROWS);
    this.#rows = this.#rows.filter((row, k, all) => row[1] >= time - SECONDS || k >= all.length - LEAST_ROWS);
    for (const [, , numbers] of rows) for (const name of Object.keys(numbers)) this.#addField(name);
    for (const [name, { value }] of this.#fields) value.textContent = Object.hasOwn(latest, name) ? brief(latest[name]) : "–";
    this.#plot();
    this.texts.replaceChildren(...Object.entries(texts).map(([name, text]) => make("p", "", make("span", "note", name), " ", text)));
    for (const [name, caption] of Object.entries(images)) {
      const image = this.#figure(this.images, "img", name, caption);
      if (image.complete) this.#load(image, name);
    }
    for (const [name, { caption, step, lines }] of Object.entries(curves)) {
      const drawn = lines.map((line, k) => ({ colour: COLOURS[k], points: line.map((y, x) => [x * step, y]) }));
      plot(this.#figure(this.curves, "canvas", name, `${caption}, by index`), drawn, "");
    }
  }

  // One request at a time, and one more if a message has come meanwhile.
  #load(image, field) {
    const number = this.after;
    image.onload = () => number === this.after || this.#load(image, field);
    image.alt = field;
    image.src = `image?${new URLSearchParams({ topic: this.topic, field, number })}`;
  }

  #figure(parent, tag, name, caption) {
    const key = `${tag} ${name}`;
    if (!this.#figures.has(key)) {
      const figure = make("figure", "", make(tag, tag === "canvas" ? "plot" : ""), make("figcaption", ""));
      this.#figures.set(key, parent.appendChild(figure));
    }
    this.#figures.get(key).lastChild.textContent = `${name}: ${caption}`;
    return this.#figures.get(key).firstChild;
  }

  #addField(name) {
    if (this.#fields.has(name)) return;
    const ticked = [...this.#fields.values()].filter(({ box }) => box.checked).length;
    const checked = this.#fields.size < 4 * FIRST_TICKED && ticked < FIRST_TICKED && !BOOKKEEPING.test(name);
    const box = Object.assign(make("input", ""), { type: "checkbox", checked, onchange: () => this.#plot() });
    const value = make("span", "note");
    this.#fields.set(name, { box, value });
    this.legend.append(Object.assign(make("label", "row", box, make("span", "name", name), value), { title: name }));
  }

  #plot() {
    const lines = [...this.#fields].filter(([, { box }]) => box.checked).map(([name, { box }], k) => ({
      colour: (box.style.accentColor = COLOURS[k % COLOURS.length]),
      points: this.#rows.map(([, time, numbers]) => [time, Object.hasOwn(numbers, name) ? numbers[name] : null]),
    }));
    this.canvas.hidden = !lines.length;
    plot(this.canvas, lines, " s");
  }
}
