// Draws the task's plane. A frame has a pose (x, y, angle) for each outline: the object, then the fingers.
const canvas = document.getElementById("scene");
const caption = document.getElementById("caption");

// The span along one axis of all that an object, seen from above, covers on its way to the goal.
function swept(scene, frames, axis) {
  let [low, high] = [Infinity, -Infinity];
  for (const pose of [...frames.map((frame) => frame.poses[0]), ...(scene.goal ? [scene.goal] : [])]) {
    const angle = pose[2] - (axis * Math.PI) / 2;
    for (const [x, y] of scene.outlines[0]) {
      const value = pose[axis] + x * Math.cos(angle) - y * Math.sin(angle);
      [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return [low - 0.04, high + 0.04];
}

function viewOf(scene, frames) {
  const range = (axis, margin) => {
    const values = frames.map((frame) => frame.poses[0][axis]);
    return [Math.min(...values) - margin, Math.max(...values) + margin];
  };
  const [left, right] = scene.upright ? range(0, 0.12) : swept(scene, frames, 0);
  const [bottom, top] = scene.upright ? [-0.012, 0.17] : swept(scene, frames, 1);
  const scale = Math.min(canvas.width / (right - left), canvas.height / (top - bottom));
  return { scale, x: canvas.width / 2 - (scale * (left + right)) / 2, y: canvas.height + scale * bottom };
}

function draw(scene, frame, view) {
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.fillStyle = frame.disturbed ? "#fef3c7" : "#f9fafb";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.fillStyle = "#d6d3d1";
  if (scene.upright) pen.fillRect(0, view.y, canvas.width, canvas.height);
  const trace = (points, [x, y, angle]) => {
    pen.setTransform(view.scale, 0, 0, -view.scale, view.x, view.y);
    pen.translate(x, y);
    pen.rotate(angle);
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...point));
  };
  if (scene.goal) {
    trace(scene.outlines[0], scene.goal);
    pen.fillStyle = "#d1d5db";
    pen.fill();
  }
  scene.outlines.forEach((outline, k) => {
    trace(outline, frame.poses[k]);
    pen.fillStyle = k === 0 ? "#f97316" : frame.touching[k - 1] ? "#16a34a" : "#6b7280";
    pen.fill();
  });
  Object.assign(pen, { strokeStyle: "#2563eb", lineWidth: 1.5 / view.scale });
  for (const line of scene.plans?.findLast((plan) => plan.time <= frame.time)?.lines ?? []) {
    trace(line, [0, 0, 0]);
    pen.stroke();
  }
  const degrees = ((frame.theta * 180) / Math.PI).toFixed(0);
  caption.textContent = [`${frame.time.toFixed(2)} s`, `θ = ${Number(degrees)}°`, frame.caption].filter(Boolean).join(" · ");
}

function playBack(scene, frames) {
  const view = viewOf(scene, frames);
  const scrubber = document.getElementById("scrubber");
  const button = document.getElementById("play");
  const show = () => draw(scene, frames[scrubber.value], view);
  let origin = null; // the page's time at which the run began, while it plays

  function setPlaying(playing) {
    origin = playing ? performance.now() - 1000 * frames[scrubber.value].time : null;
    button.textContent = playing ? "Pause" : "Play";
    if (playing) requestAnimationFrame(advance);
  }
  function advance() {
    if (origin === null) return;
    const next = frames.findIndex((frame) => 1000 * frame.time >= performance.now() - origin);
    scrubber.value = next < 0 ? scrubber.max : next;
    show();
    next < 0 ? setPlaying(false) : requestAnimationFrame(advance);
  }
  Object.assign(scrubber, { min: 0, max: frames.length - 1, value: 0 });
  scrubber.oninput = () => (setPlaying(false), show());
  button.onclick = () => {
    if (scrubber.value === scrubber.max) scrubber.value = 0;
    setPlaying(origin === null);
  };
  show();
}
