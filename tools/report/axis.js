// The report's one time axis: the span that every plot shows, the cursor, and the bar that controls both.
import { lastUpTo, make, setText } from "../web/elements.js";
import { PLOT_LEFT, PLOT_RIGHT, drawTimeAxis, fillSpans, prepare } from "../web/plot.js";

const MARK_COLOURS = { swap: "#9333ea", set: "#0891b2", apply: "#ca8a04" };
const TROUBLE = "#dc2626"; // the colour of every other event
const SHORTEST_SPAN = 1e-4; // seconds
const LEAST_DRAG = 5; // pixels. A shorter drag is a click.

export class TimeAxis extends EventTarget {
  #whole;
  #certified;
  #startedAt = null; // the page's time at which the cursor would have been at zero, while it plays
  #play = Object.assign(make("button", "", "Play"), { id: "play", onclick: () => this.#togglePlaying() });
  #time = Object.assign(make("span", ""), { id: "time" });
  #event = Object.assign(make("p", ""), { id: "event" });
  #scrubber = Object.assign(make("input", ""), { id: "scrubber", type: "range", step: "any", ariaLabel: "time" });
  #strip = make("canvas", "plot");

  // It fires "zoom" when `span` changes, and "move" when `cursor` does.
  constructor({ span, marks, certified, disturbed }) {
    super();
    this.#whole = [span[0], Math.max(span[1], span[0] + SHORTEST_SPAN)];
    this.#certified = certified;
    this.span = this.#whole;
    this.cursor = span[0];
    this.marks = marks.map((mark) => ({ ...mark, colour: MARK_COLOURS[mark.kind] ?? TROUBLE }));
    this.bands = [{ colour: "#fde68a80", spans: disturbed }];
    this.#event.hidden = !marks.length;
    this.#scrubber.oninput = () => this.goTo(Number(this.#scrubber.value));

    const button = (id, text, onclick) => Object.assign(make("button", "", text), { id, onclick });
    const controls = [
      this.#play,
      this.#time,
      button("zoom-in", "Zoom in", () => this.#zoomAbout(this.cursor, 1 / 3)),
      button("zoom-out", "Zoom out", () => this.#zoomAbout(this.cursor, 3)),
      button("whole", "Whole run", () => this.zoom(...this.#whole)),
      make("span", "note", "Drag across a plot to zoom. Shift and the wheel pan."),
    ];
    const parts = [make("div", "controls", ...controls), this.#event, this.#scrubber, this.attach(this.#strip)];
    this.element = Object.assign(make("div", "", ...parts), { id: "axis" });
    document.body.style.setProperty("--left", `${PLOT_LEFT}px`);
    document.body.style.setProperty("--right", `${PLOT_RIGHT}px`);
  }

  // Wraps a canvas, so that it shows the cursor and can be clicked and dragged.
  attach(canvas) {
    const selection = Object.assign(make("div", "selection"), { hidden: true });
    const frame = make("div", "timed", canvas, selection);
    const pixelOf = (event) => event.clientX - frame.getBoundingClientRect().left;
    const timeAt = (pixel) => {
      const share = (pixel - PLOT_LEFT) / (frame.clientWidth - PLOT_LEFT - PLOT_RIGHT);
      return this.span[0] + clamp(share, 0, 1) * this.#length;
    };
    let pressedAt = null;
    const dragged = (event) => [pressedAt, pixelOf(event)].sort((a, b) => a - b);
    const release = () => {
      pressedAt = null;
      selection.hidden = true;
    };

    frame.onpointerdown = (event) => {
      if (event.button !== 0) return;
      pressedAt = pixelOf(event);
      frame.setPointerCapture(event.pointerId);
    };
    frame.onpointermove = (event) => {
      if (pressedAt === null) return;
      const [left, right] = dragged(event);
      Object.assign(selection.style, { left: `${left}px`, width: `${right - left}px` });
      selection.hidden = false;
    };
    frame.onpointerup = (event) => {
      if (pressedAt === null) return;
      const [left, right] = dragged(event);
      release();
      if (right - left < LEAST_DRAG) this.goTo(timeAt(left));
      else this.zoom(timeAt(left), timeAt(right));
    };
    frame.onpointercancel = release;
    frame.ondblclick = () => this.zoom(...this.#whole);
    frame.onwheel = (event) => {
      if (!event.shiftKey) return;
      event.preventDefault();
      const shift = (Math.sign(event.deltaX + event.deltaY) * this.#length) / 10;
      this.zoom(this.span[0] + shift, this.span[1] + shift);
    };
    return frame;
  }

  zoom(start, end) {
    const [first, last] = this.#whole;
    const length = clamp(end - start, SHORTEST_SPAN, last - first);
    start = clamp(start, first, last - length);
    this.span = [start, start + length];
    Object.assign(this.#scrubber, { min: this.span[0], max: this.span[1] });
    this.#drawStrip();
    this.dispatchEvent(new Event("zoom"));
    this.#move(clamp(this.cursor, ...this.span));
  }

  goTo(time) {
    this.#pause();
    if (time < this.span[0] || time > this.span[1]) this.zoom(time - this.#length / 2, time + this.#length / 2);
    this.#move(clamp(time, ...this.span));
  }

  get #length() {
    return this.span[1] - this.span[0];
  }

  #zoomAbout(time, factor) {
    const half = (factor * this.#length) / 2;
    this.zoom(time - half, time + half);
  }

  #move(time) {
    this.cursor = time;
    this.#scrubber.value = time;
    this.element.parentElement.style.setProperty("--cursor", (time - this.span[0]) / this.#length);
    setText(this.#time, `${time.toFixed(this.#length < 1 ? 5 : 3)} s`);
    const mark = this.marks[lastUpTo(this.marks.map((mark) => mark.time), time)];
    setText(this.#event, mark ? `${mark.time.toFixed(3)} s: ${mark.text}` : "No event yet");
    this.#event.style.color = mark?.colour ?? "#6b7280";
    this.#event.title = this.#event.textContent;
    this.dispatchEvent(new Event("move"));
  }

  #drawStrip() {
    const { pen, width, height, toX } = prepare(this.#strip, this.span);
    drawTimeAxis(pen, width, height, this.span, toX, " s");
    pen.textAlign = "right";
    if (this.marks.length) pen.fillText("events", PLOT_LEFT - 4, 9);
    if (this.#certified) pen.fillText("certified", PLOT_LEFT - 4, 26);
    pen.beginPath();
    pen.rect(PLOT_LEFT, 0, width - PLOT_LEFT - PLOT_RIGHT + 2, height);
    pen.clip();
    for (const band of this.bands) fillSpans(pen, band, toX, 0, 34);
    if (this.#certified) fillSpans(pen, { colour: "#16a34a", spans: this.#certified }, toX, 21, 10);
    pen.textAlign = "left";
    let freeFrom = 0; // the pixel from which a label would cover no other
    for (const { time, kind, colour } of this.marks.filter(({ time }) => time >= this.span[0] && time <= this.span[1])) {
      const x = Math.round(toX(time));
      const labelWidth = pen.measureText(kind).width;
      const labelAt = x + 4 + labelWidth < width - PLOT_RIGHT ? x + 4 : x - 3 - labelWidth;
      pen.fillStyle = colour;
      pen.fillRect(x, 0, 2, 34);
      if (labelAt < freeFrom) continue;
      pen.fillText(kind, labelAt, 9);
      freeFrom = labelAt + labelWidth + 4;
    }
  }

  #togglePlaying() {
    if (this.#startedAt !== null) return this.#pause();
    const from = this.cursor >= this.span[1] ? this.span[0] : this.cursor;
    this.#startedAt = performance.now() - 1000 * from;
    this.#play.textContent = "Pause";
    const advance = () => {
      if (this.#startedAt === null) return;
      this.#move(clamp((performance.now() - this.#startedAt) / 1000, ...this.span));
      if (this.cursor < this.span[1]) requestAnimationFrame(advance);
      else this.#pause();
    };
    advance();
  }

  #pause() {
    this.#startedAt = null;
    this.#play.textContent = "Play";
  }
}

function clamp(number, least, most) {
  return Math.max(least, Math.min(number, most));
}
