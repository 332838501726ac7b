// Draws the task's plane, from what scene.py gives. A frame has a pose for each outline: the object, then the fingers.
import { make, setText } from "./elements.js";

export class Stage {
  #canvas = Object.assign(make("canvas", "scene"), { width: 1000, height: 520 });
  #caption = make("span", "");
  #certified = make("span", "");
  #legend = make("p", "note");
  element = make("div", "stage", this.#canvas, make("p", "caption", this.#caption, " ", this.#certified), this.#legend);

  show(scene, frame) {
    this.#draw(scene, frame);
    const degrees = Number(((frame.theta * 180) / Math.PI).toFixed(0));
    const facts = [`${frame.time.toFixed(2)} s`, `θ = ${degrees}°`, frame.doing, frame.step];
    setText(this.#caption, facts.filter(Boolean).join(" · "));
    setText(this.#certified, frame.certified === null ? "" : frame.certified ? "certified" : "not certified");
    this.#certified.className = frame.certified ? "badge certified" : "badge";
    setText(this.#legend, legendOf(scene, frame));
  }

  #draw(scene, frame) {
    const { width, height } = this.#canvas;
    const [left, bottom, right, top] = scene.window;
    const scale = Math.min(width / (right - left), height / (top - bottom));
    const originX = width / 2 - (scale * (left + right)) / 2;
    const originY = height + scale * bottom;
    const pen = this.#canvas.getContext("2d");
    const trace = (points, [x, y, angle] = [0, 0, 0]) => {
      pen.setTransform(scale, 0, 0, -scale, originX, originY);
      pen.translate(x, y);
      pen.rotate(angle);
      pen.beginPath();
      for (const point of points) pen.lineTo(...point);
    };
    const fill = (colour, points, pose) => {
      trace(points, pose);
      pen.fillStyle = colour;
      pen.fill();
    };

    pen.reset();
    pen.fillStyle = frame.disturbed ? "#fef3c7" : "#f9fafb";
    pen.fillRect(0, 0, width, height);
    pen.fillStyle = "#d6d3d1";
    if (scene.has_table) pen.fillRect(0, originY, width, height);
    for (const outline of scene.fixed) fill("#d6d3d1", outline);
    const goal = frame.goal_pose;
    if (goal) fill("#dbeafe", scene.outlines[0], goal);
    scene.outlines.forEach((outline, k) => {
      fill(k === 0 ? "#f97316" : frame.touching[k - 1] ? "#16a34a" : "#6b7280", outline, frame.poses[k]);
    });
    Object.assign(pen, { strokeStyle: "#2563eb", lineWidth: 2 / scale });
    for (const line of scene.strokes.findLast((strokes) => strokes.time <= frame.time)?.lines ?? []) {
      trace(line);
      pen.stroke();
    }
    if (goal) {
      trace(scene.outlines[0], goal);
      pen.closePath();
      pen.setLineDash([8 / scale, 6 / scale]);
      pen.stroke();
    }
  }
}

function legendOf({ strokes }, { goal }) {
  const free = ["x", "y", "θ"].filter((_, k) => goal?.[k] === null);
  const follows = free.length ? ` Its ${free.join(" and ")} may be anything.` : "";
  const ofGoal = goal ? `The dashed outline is the goal.${follows} ` : "";
  const ofStrokes = strokes.some(({ lines }) => lines.length) ? "Blue lines are the planned strokes. " : "";
  return `${ofGoal}${ofStrokes}A finger is green while it touches. Yellow marks the time in which someone interferes.`;
}
