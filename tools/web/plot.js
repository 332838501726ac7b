// Draws lines on a canvas. A line has a colour, rising numbers `x`, and a `y` for each.
// A y that is null was not finite, and gets a red tick. One that is undefined only breaks the line.
import { lastUpTo } from "./elements.js";

export const PLOT_LEFT = 68; // pixels beside the plot. They are the same for all, so that plots line up in time.
export const PLOT_RIGHT = 16;
const PLOT_TOP = 5;
const PLOT_BOTTOM = 18;
const SILENCE = 5; // a line is broken where nothing came for this many of its usual intervals
const FEW_POINTS = 60; // with no more than these in view, each gets a dot

// `span` is the range of x. `style` is "lines", "steps" or "dots". Each of the `bands` has a colour and `spans` of x,
// and each of the `marks` a colour and a `time`.
export function plot(canvas, lines, { span, unit = "", style = "lines", bands = [], marks = [] }) {
  const { pen, width, height, toX } = prepare(canvas, span);
  const bottom = height - PLOT_BOTTOM;
  const [low, high] = rangeOf(lines.flatMap((line) => [line, ...(line.band ?? [])]), span);
  const toY = (y) => bottom - (bottom - PLOT_TOP) * ((y / 2 - low / 2) / (high / 2 - low / 2)); // halves cannot overflow

  pen.textAlign = "right";
  const levels = ticks([low, high], height / 22);
  for (const y of levels) {
    pen.fillStyle = "#e5e7eb";
    pen.fillRect(PLOT_LEFT, Math.round(toY(y)), width - PLOT_LEFT - PLOT_RIGHT, 1);
    pen.fillStyle = "#6b7280";
    pen.fillText(tickLabel(y), PLOT_LEFT - 4, toY(y), PLOT_LEFT - 4);
  }
  drawTimeAxis(pen, width, height, span, toX, unit);

  pen.beginPath();
  pen.rect(PLOT_LEFT - 2, 0, width - PLOT_LEFT - PLOT_RIGHT + 4, bottom + 2);
  pen.clip();
  for (const band of bands) fillSpans(pen, band, toX, PLOT_TOP, bottom - PLOT_TOP);
  for (const { colour, time } of marks) {
    pen.fillStyle = colour;
    pen.fillRect(Math.round(toX(time)), 0, 1, bottom);
  }
  for (const line of lines) {
    if (line.band) fillBetween(pen, line, span, toX, toY);
    drawLine(pen, line, style, span, toX, toY, bottom);
  }
}

// Clears a canvas, at the screen's own resolution.
export function prepare(canvas, [start, end]) {
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineWidth: 1.25, lineJoin: "round" });
  const toX = (x) => PLOT_LEFT + ((x - start) / (end - start)) * (width - PLOT_LEFT - PLOT_RIGHT);
  return { pen, width, height, toX };
}

export function drawTimeAxis(pen, width, height, span, toX, unit) {
  pen.textAlign = "center";
  for (const x of ticks(span, width / 90)) {
    pen.fillStyle = "#e5e7eb";
    pen.fillRect(Math.round(toX(x)), PLOT_TOP, 1, height - PLOT_TOP - PLOT_BOTTOM);
    pen.fillStyle = "#6b7280";
    pen.fillText(tickLabel(x) + unit, toX(x), height - 8);
  }
}

export function fillSpans(pen, { colour, spans }, toX, top, height) {
  pen.fillStyle = colour;
  pen.beginPath();
  for (const [start, end] of spans) pen.rect(toX(start), top, toX(end) - toX(start), height);
  pen.fill();
}

// The longest step in x that a line is still drawn across.
export function longestStep({ x }) {
  const stride = Math.ceil(x.length / 200);
  const steps = [];
  for (let k = 1; k < x.length; k += stride) steps.push(x[k] - x[k - 1]);
  const usual = steps.sort((a, b) => a - b)[Math.floor(0.9 * (steps.length - 1))];
  return usual > 0 ? SILENCE * usual : Infinity;
}

function drawLine(pen, line, style, span, toX, toY, bottom) {
  const [first, last] = indicesIn(line, span);
  const longest = longestStep(line);
  const isNumber = (k) => typeof line.y[k] === "number";
  const isJoined = (k) => style !== "dots" && isNumber(k - 1) && isNumber(k) && line.x[k] - line.x[k - 1] <= longest;
  pen.beginPath();
  for (let k = first; k <= last; k++) {
    const x = toX(line.x[k]);
    if (line.y[k] === null) {
      pen.fillStyle = "#dc2626";
      pen.fillRect(x - 1, bottom - 6, 2, 6);
    }
    if (!isNumber(k)) continue;
    const y = toY(line.y[k]);
    if (k === first || !isJoined(k)) {
      pen.moveTo(x, y);
    } else {
      if (style === "steps") pen.lineTo(x, toY(line.y[k - 1]));
      pen.lineTo(x, y);
    }
    if (last - first < FEW_POINTS || !(isJoined(k) || isJoined(k + 1))) {
      pen.fillStyle = line.colour;
      pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
  }
  pen.strokeStyle = line.colour;
  pen.stroke();
}

function fillBetween(pen, { colour, band }, span, toX, toY) {
  const [lower, upper] = band.map((edge) => {
    const [first, last] = indicesIn(edge, span);
    return edge.x.slice(first, last + 1).map((x, k) => [toX(x), toY(edge.y[first + k])]);
  });
  pen.beginPath();
  for (const point of [...lower, ...upper.reverse()]) pen.lineTo(...point);
  pen.fillStyle = `${colour}20`;
  pen.fill();
}

// The first and the last point to draw. One to either side of the span lets the line run to its edge.
function indicesIn({ x }, [start, end]) {
  return [Math.max(lastUpTo(x, start - 1e-9), 0), Math.min(lastUpTo(x, end) + 1, x.length - 1)];
}

function rangeOf(lines, span) {
  let low = Infinity;
  let high = -Infinity;
  for (const line of lines) {
    const [first, last] = indicesIn(line, span);
    for (let k = first; k <= last; k++) {
      const isBeyond = line.x[k] < span[0] || line.x[k] > span[1];
      if (typeof line.y[k] !== "number" || (isBeyond && last - first > 2)) continue;
      low = Math.min(low, line.y[k]);
      high = Math.max(high, line.y[k]);
    }
  }
  if (low > high) return [0, 1];
  const isFlat = high - low <= 1e-11 * Math.abs(high);
  const room = isFlat ? Math.abs(high) * 0.1 || 1 : high * 0.05 - low * 0.05;
  return [Math.max(low - room, -Number.MAX_VALUE), Math.min(high + room, Number.MAX_VALUE)];
}

// Round numbers in a range, at most about `most` of them.
function ticks([low, high], most) {
  const count = Math.max(Math.ceil(most), 3);
  const least = high / count - low / count;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((times) => times * power >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: count + 1 }, (_, k) => (first + k) * step).filter((tick) => tick <= high);
}

function tickLabel(number) {
  const rounded = Number(number.toPrecision(13));
  const plain = String(rounded);
  return plain.length > 8 && rounded.toExponential().length < plain.length ? rounded.toExponential() : plain;
}
