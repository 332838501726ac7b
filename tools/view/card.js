// One topic: its images, a plot of the numbers that are ticked, its large arrays and its text.
import { COLOURS, brief, make, setText } from "../web/elements.js";
import { plot } from "../web/plot.js";

const SECONDS = 20; // that a plot spans, on the run's clock
const LEAST_ROWS = 100; // so that a slow topic spans more
const MOST_ROWS = 10000;
const FIRST_TICKED = 4;
const BOOKKEEPING = /(^|\.)(time|sec|nanosec|width|height|step|is_bigendian)$/; // not ticked at first

export class Card {
  after = 0; // the number of the last message that it has
  chosen; // the fields that the user has ticked, or null while the card chooses them
  #onChoice;
  #now = 0; // the run's time
  #rows = []; // each a time, and the numbers by field
  #fields = new Map();
  #figures = new Map();
  #loading = new Set(); // the fields whose image is on its way
  #note = make("span", "note");
  #images = make("div", "");
  #canvas = Object.assign(make("canvas", "plot"), { hidden: true });
  #legend = make("div", "fields");
  #curves = make("div", "");
  #texts = make("div", "");

  constructor(topic, chosen, onChoice) {
    this.topic = topic;
    this.chosen = chosen;
    this.#onChoice = onChoice;
    const parts = [this.#images, this.#canvas, this.#legend, this.#curves, this.#texts];
    this.element = make("section", "card topic", make("h2", "", topic, " ", this.#note), ...parts);
  }

  // `news` is undefined if the server has none of this topic. `output` is its part of the status.
  take(news, output, now) {
    const before = this.#now;
    this.#now = Math.max(before, now ?? 0);
    if (news?.error) setText(this.#note, news.error);
    else if (news?.rows.length) this.#takeMessages(news);
    else if (!this.after) setText(this.#note, whyEmpty(output));
    if (news?.rows.length || this.#now > before) this.#plot();
  }

  #takeMessages({ rows, follows_gap, texts, curves, images }) {
    const [number, time, latest] = rows.at(-1);
    this.after = number;
    setText(this.#note, time === null ? `message ${number}, sent earlier` : `message ${number}, seen at ${time.toFixed(2)} s`);
    if (follows_gap && this.#rows.length) this.#rows.push([this.#rows.at(-1)[0], {}]);
    for (const [, time, numbers] of rows) {
      if (time !== null) this.#rows.push([time, numbers]);
      for (const name of Object.keys(numbers)) this.#addField(name);
    }
    this.#now = Math.max(this.#now, time ?? 0);
    const isKept = ([time], k, all) => time >= this.#now - SECONDS || k >= all.length - LEAST_ROWS;
    this.#rows = this.#rows.slice(-MOST_ROWS).filter(isKept);
    for (const [name, { value }] of this.#fields) setText(value, brief(numberOf(latest, name)));

    this.#texts.replaceChildren(...Object.entries(texts).map(([name, text]) => make("p", "", make("span", "note", name), " ", text)));
    for (const [name, caption] of Object.entries(images)) this.#load(this.#figure(this.#images, "img", name, caption), name);
    for (const [name, { caption, step, lines }] of Object.entries(curves)) {
      const x = lines[0].map((_, k) => k * step);
      const canvas = this.#figure(this.#curves, "canvas", name, caption).firstChild;
      plot(canvas, lines.map((y, k) => ({ colour: COLOURS[k], x, y })), { span: [0, x.at(-1)] });
    }
  }

  // An image takes the place of the last only once it has come whole. One is fetched at a time.
  #load(figure, field) {
    if (this.#loading.has(field)) return;
    this.#loading.add(field);
    const number = this.after;
    const image = Object.assign(new Image(), { alt: field, onerror: () => this.#loading.delete(field) });
    image.onload = () => {
      figure.firstChild.replaceWith(image);
      this.#loading.delete(field);
      if (number !== this.after) this.#load(figure, field);
    };
    image.src = `image?${new URLSearchParams({ topic: this.topic, field, number })}`;
  }

  #figure(parent, tag, name, caption) {
    const key = `${tag} ${name}`;
    if (!this.#figures.has(key)) {
      const content = make(tag, tag === "canvas" ? "plot" : "");
      this.#figures.set(key, parent.appendChild(make("figure", "picture", content, make("figcaption", "note"))));
    }
    setText(this.#figures.get(key).lastChild, `${name}: ${caption}`);
    return this.#figures.get(key);
  }

  #addField(name) {
    if (this.#fields.has(name)) return;
    const isTelling = this.#fields.size < 4 * FIRST_TICKED && this.#ticked().length < FIRST_TICKED && !BOOKKEEPING.test(name);
    const box = Object.assign(make("input", ""), { type: "checkbox", checked: this.chosen?.includes(name) ?? isTelling });
    box.onchange = () => {
      this.chosen = this.#ticked();
      this.#onChoice();
      this.#plot();
    };
    const value = make("span", "note");
    this.#fields.set(name, { box, value });
    this.#legend.append(Object.assign(make("label", "row", box, make("span", "name", name), value), { title: name }));
  }

  #ticked() {
    return [...this.#fields.keys()].filter((name) => this.#fields.get(name).box.checked);
  }

  #plot() {
    const x = this.#rows.map(([time]) => time);
    const lines = this.#ticked().map((name, k) => {
      const colour = COLOURS[k % COLOURS.length];
      this.#fields.get(name).box.style.accentColor = colour;
      return { colour, x, y: this.#rows.map(([, numbers]) => numberOf(numbers, name)) };
    });
    this.#canvas.hidden = !lines.length || !x.length;
    if (!this.#canvas.hidden) plot(this.#canvas, lines, { span: [x[0], Math.max(this.#now, x[0] + 0.1)], unit: " s" });
  }
}

function numberOf(numbers, name) {
  return Object.hasOwn(numbers, name) ? numbers[name] : undefined;
}

function whyEmpty(output) {
  if (output?.isElsewhere) return "is sent on another host. Open the view there.";
  return output?.sent ? `${output.sent} sent, and none seen here yet` : "no message yet";
}
