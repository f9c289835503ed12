// The topology at the cursor, and the words beneath it. Names go in as text, never as markup.

const circles = new Map();
let marked = [];

function svgElement(tag, attributes, parent, text) {
  const element = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function circleOf(sensor) {
  if (!circles.has(sensor)) {
    const [cx, cy] = run.points[sensor], name = run.names[sensor];
    const circle = svgElement("circle", { cx, cy, r: run.radius, "data-sensor": name }, byId("sensors"));
    svgElement("title", {}, circle, name);
    if (run.names.length <= 60)
      svgElement("text", { x: cx, y: cy - run.radius - 10 }, byId("sensors"), name.length > 14 ? name.slice(0, 13) + "…" : name);
    circles.set(sensor, circle);
  }
  return circles.get(sensor);
}

const linked = new Set(run.links.map((pair) => String([...pair].sort())));

// A pair that is no link is bowed, so that it passes no third sensor.
function pathOf(pairs) {
  return pairs.map((pair) => {
    const [[x, y], [u, v]] = pair.map((sensor) => run.points[sensor]);
    const bow = linked.has(String([...pair].sort())) ? 0 : 0.3;
    return `M${x} ${y}Q${(x + u) / 2 + bow * (v - y)} ${(y + v) / 2 - bow * (u - x)} ${u} ${v}`;
  }).join("");
}

function drawMap() {
  const [right, top] = run.points.reduce(([x, y], point) => [Math.max(x, point[0]), Math.min(y, point[1])], [0, 0]);
  const pad = Math.max(90, (500 + top) / 2);
  byId("map").setAttribute("viewBox", `-90 ${top - pad} ${right + 180} ${2 * pad - top}`);
  byId("links").setAttribute("d", pathOf(run.links));
  byId("links").style.strokeWidth = run.links.length < 500 ? 1 : 0.25;
  if (run.names.length <= 2000) run.names.forEach((_, sensor) => circleOf(sensor));
  else byId("dots").setAttribute("d", run.points.map(([x, y]) => `M${x} ${y}h0`).join(""));
  for (const sensor of run.gateways) circleOf(sensor).classList.add("gateway");
  byId("meter").max = run.threshold;
}

function mark(sensor, kind, prominent) {
  const circle = circleOf(sensor);
  circle.classList.add(kind);
  if (prominent) circle.setAttribute("r", Math.max(run.radius, 14));
  marked.push(circle);
}

// Redrawn only when the change has reached more sensors, or fewer.
let reachedCount = -1;

function showChange(step) {
  const reached = (sensor) => run.lagOf.get(sensor) < Math.max(step - run.changeTime, 1);
  const now = run.affected.filter(reached);
  if (now.length !== reachedCount) {
    reachedCount = now.length;
    for (const sensor of run.affected) circleOf(sensor).classList.toggle("affected", reached(sensor));
    byId("changed").setAttribute("d", pathOf(run.changed.filter((pair) => pair.every(reached))));
  }
  return now;
}

function showStep(step) {
  const changed = showChange(step);
  for (const circle of marked) {
    circle.classList.remove("reading", "lost", "dead", "unreachable", "alarm");
    circle.setAttribute("r", run.radius);
  }
  marked = [];
  const unit = [], words = [], dead = [], cutOff = [], broken = [];
  eachRead(step, step, (_, sensor, lost, k) => {
    unit.push(sensor);
    mark(sensor, "reading", true);
    if (lost) mark(sensor, "lost");
    words.push(run.names[sensor] + (lost ? " (lost)" : run.readings ? ` (${+run.readings[k].toPrecision(run.digits)})` : ""));
  });
  for (const [sensor, other, first, last, why] of run.outages) {
    if (step < first || step > last) continue;
    if (other >= 0) broken.push([sensor, other]);
    else if (why === "unreachable") cutOff.push(sensor), mark(sensor, "unreachable");
    else dead.push(sensor), mark(sensor, "dead");
  }
  const alarm = run.alarmAt.get(step) ?? [], after = run.changeTime !== null && step > run.changeTime;
  for (const sensor of alarm) mark(sensor, "alarm", true);
  byId("map").classList.toggle("after", after);
  byId("broken").setAttribute("d", pathOf(broken));
  const pairs = unit.length > 8 ? [] : unit.flatMap((a, place) => unit.slice(place + 1).map((b) => [a, b]));
  byId("together").setAttribute("d", pathOf(pairs));
  const statistic = run.statistic[step - run.first];
  byId("meter").value = Math.max(statistic, 0);
  const some = (items) => items.slice(0, 12).join(", ") + (items.length > 12 ? ` and ${count(items.length - 12)} more` : "");
  const named = (label, sensors) => sensors.length && `${label} ${some(sensors.map((sensor) => run.names[sensor]))}.`;
  const lines = [
    `Step ${count(step)}${run.times ? `, ${run.times[step - run.first]}` : ""}${run.changeTime === null ? "" : after ? ", after the change" : ", before the change"}.`,
    `Reading ${some(words) || "nothing"}.`,
    `Statistic ${statistic.toFixed(2)}, ${run.thresholdName} ${run.threshold.toFixed(2)}.`,
    after && named("Changed:", changed),
    named("Alarm on", alarm),
    run.kindsAt.has(step) && `Its kind: ${run.kindsAt.get(step).join(", ")}.`,
    named("Dead or failed:", dead),
    named("Unreachable:", cutOff),
  ];
  byId("status").replaceChildren(...lines.filter(Boolean).map((line) => Object.assign(document.createElement("p"), { textContent: line })));
}
