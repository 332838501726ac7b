// Each line has a colour, and points [x, y]. A y that is null leaves a gap.
export function plot(canvas, lines, unit) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const points = lines.flatMap((line) => line.points).filter((point) => point[1] !== null);
  if (!points.length) return;
  const [xs, ys] = [range(points, 0, 0), range(points, 1, 0.05)];
  pen.font = "11px system-ui, sans-serif";
  const left = Math.max(40, ...ticks(ys).map((y) => pen.measureText(label(y)).width)) + 6;
  const toX = (x) => left + ((x - xs[0]) / (xs[1] - xs[0])) * (width - left - 16);
  const toY = (y) => 4 + ((ys[1] - y) / (ys[1] - ys[0])) * (height - 22);

  Object.assign(pen, { fillStyle: "#e5e7eb", textAlign: "right", textBaseline: "middle" });
  for (const y of ticks(ys)) pen.fillRect(left, toY(y), width - left - 16, 1);
  for (const x of ticks(xs)) pen.fillRect(toX(x), 4, 1, height - 22);
  pen.fillStyle = "#6b7280";
  for (const y of ticks(ys)) pen.fillText(label(y), left - 4, toY(y));
  pen.textAlign = "center";
  for (const x of ticks(xs)) pen.fillText(label(x) + unit, toX(x), height - 8);

  for (const { colour, points } of lines) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.25, lineJoin: "round" });
    pen.beginPath();
    points.forEach(([x, y], k) => {
      if (y === null) return;
      const [isFirst, isLast] = [k - 1, k + 1].map((j) => (points[j]?.[1] ?? null) === null);
      isFirst ? pen.moveTo(toX(x), toY(y)) : pen.lineTo(toX(x), toY(y));
      if (isFirst && isLast) pen.fillRect(toX(x) - 2, toY(y) - 2, 4, 4);
    });
    pen.stroke();
  }
}

const label = (number) => String(Number(number.toPrecision(13)));

function range(points, axis, margin) {
  let [low, high] = [Infinity, -Infinity];
  for (const point of points) [low, high] = [Math.min(low, point[axis]), Math.max(high, point[axis])];
  const isFlat = high - low <= 1e-11 * Math.abs(high);
  const room = isFlat ? Math.abs(high) * 0.1 || 1 : (high - low) * margin;
  return [low - room, high + room];
}

// Round numbers, about five of them.
function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= 6);
  const first = Math.ceil(low / step);
  return Array.from({ length: 7 }, (_, k) => (first + k) * step).filter((tick) => tick <= high);
}
