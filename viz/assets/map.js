// The site at the cursor, the ways that its readings took, and the words beneath it.

const MOST_WAYS_TOLD = 6;
const circles = new Map();
let marked = [];
let reachedCount = -1;
const routing = { applied: 0, next: new Map() }; // by node: its next node and the arrow there, after so many changes

function circleOf(node) {
  if (!circles.has(node)) {
    const [cx, cy] = run.points[node], name = run.names[node];
    circles.set(node, add(byId("map").querySelector(".nodes"), "circle", { cx, cy, r: run.radius, "data-sensor": name }));
    add(circles.get(node), "title", {}, name);
  }
  return circles.get(node);
}

// Bowed a little, so that a pair does not hide behind a link, or seem to hold a third sensor.
function pathOf(pairs) {
  return pairs.map((pair) => {
    const [[x, y], [u, v]] = pair.map((node) => run.points[node]);
    return `M${x} ${y}Q${(x + u) / 2 + 0.15 * (v - y)} ${(y + v) / 2 - 0.15 * (u - x)} ${u} ${v}`;
  }).join("");
}

function mark(sensor, kind, prominent) {
  const circle = circleOf(sensor);
  circle.classList.add(kind);
  if (prominent) circle.setAttribute("r", Math.max(run.radius, 14));
  marked.push(circle);
}

// Redrawn only when the change has reached more sensors, or fewer.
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

function showRoutes(step) {
  const due = placeOf(run.routeSteps, step) + 1;
  if (due === routing.applied) return;
  for (const [, node, next, arrow] of run.routes.slice(due < routing.applied ? 0 : routing.applied, due)) routing.next.set(node, [next, arrow]);
  routing.applied = due;
  byId("routes").setAttribute("d", [...routing.next.values()].map(([, arrow]) => run.arrows[arrow] ?? "").join(""));
}

// Draws the way of each sensor's reply as far as it works, and returns a sentence for each.
function showWays(senders, dead, broken) {
  const arrows = new Set(), isBroken = (a, b) => dead.includes(b) || broken.some((pair) => pair.includes(a) && pair.includes(b));
  const sentences = senders.map((sensor) => {
    const way = [run.names[sensor]];
    if (run.gateways.includes(sensor)) return `${way[0]} is a gateway, and needs no radio.`;
    if (dead.includes(sensor) || routing.next.get(sensor)[0] < 0) return `${way[0]} has no route.`;
    for (let node = sensor; routing.next.get(node)[0] >= 0; ) {
      const [next, arrow] = routing.next.get(node);
      if (isBroken(node, next)) return `${way.join(" → ")}, and then its route is broken, on the hop to ${run.names[next]}.`;
      arrows.add(run.arrows[arrow]);
      way.push(run.names[(node = next)]);
    }
    return `${way.join(" → ")} (${way.length - 1} hop${way.length === 2 ? "" : "s"}).`;
  });
  byId("ways").setAttribute("d", [...arrows].join(""));
  const more = sentences.length - MOST_WAYS_TOLD;
  return more > 0 ? [...sentences.slice(0, MOST_WAYS_TOLD), `And ${count(more)} more.`] : sentences;
}

function whenWords(step, isAfter) {
  let words = `${run.stepName} ${count(step)}`;
  if (timeOf(step)) words += `, ${timeOf(step)}`;
  if (run.period) {
    const [unit, size] = TIME_UNITS.find(([, size]) => step * run.period >= 2 * size) ?? TIME_UNITS.at(-1);
    words += `, which ends ${short((step * run.period) / size)} ${unit} into the run`;
  }
  if (run.changeTime !== null) words += isAfter ? ", after the change" : ", before the change";
  return `${words}.`;
}

function evidenceWords(step) {
  const row = step - run.first, statistic = run.statistic[row].toFixed(2);
  if (!run.thresholds) return `Statistic ${statistic}, ${run.thresholdName} ${run.threshold.toFixed(2)}.`;
  if (!run.suspects[row]) return "The policy has no evidence against the sensor that it read.";
  return `The policy's evidence against ${run.names[run.suspects[row] - 1]} is ${statistic}, and its threshold there ${run.thresholds[row].toFixed(2)}.`;
}

function showStep(step) {
  const changed = showChange(step), readings = readingsAt(step);
  for (const circle of marked) {
    circle.classList.remove("reading", "lost", "dead", "unreachable", "alarm");
    circle.setAttribute("r", run.radius);
  }
  marked = [];
  const unit = [], words = [], dead = [], cutOff = [], broken = [];
  eachRead(step, step, (_, sensor, lost, place) => {
    unit.push(sensor);
    mark(sensor, "reading", true);
    if (lost) mark(sensor, "lost");
    words.push(run.names[sensor] + (lost ? " (lost)" : readings ? ` (${+readings[place].toPrecision(run.digits)})` : ""));
  });
  for (const [node, other, first, last, why] of run.outages) {
    if (step < first || step > last) continue;
    if (other >= 0) broken.push([node, other]);
    else if (why === "unreachable") cutOff.push(node), mark(node, "unreachable");
    else dead.push(node), mark(node, "dead");
  }
  const alarm = run.alarmAt.get(step) ?? [], isAfter = run.changeTime !== null && step > run.changeTime;
  for (const sensor of alarm) mark(sensor, "alarm", true);
  byId("map").classList.toggle("after", isAfter);
  byId("broken").setAttribute("d", pathOf(broken));
  const pairs = unit.length > 8 || run.routes.length || run.thresholds ? [] : unit.flatMap((a, place) => unit.slice(place + 1).map((b) => [a, b]));
  byId("together").setAttribute("d", pathOf(pairs));
  showRoutes(step);
  const ways = run.routes.length ? showWays(run.sendsReadings ? unit : alarm, dead, broken) : [];
  const some = (items) => items.slice(0, 12).join(", ") + (items.length > 12 ? ` and ${count(items.length - 12)} more` : "");
  const named = (label, nodes) => nodes.length && `${label} ${some(nodes.map((node) => run.names[node]))}.`;
  const lines = [
    whenWords(step, isAfter),
    named("Alarm on", alarm),
    ...(run.reasonsAt.get(step) ?? []),
    `Read: ${some(words) || "nothing"}.${readings ? "" : " The values here were left out, as there are so many steps."}`,
    ...ways,
    !run.reasonsAt.has(step) && evidenceWords(step),
    isAfter && named("Changed:", changed),
    named("Dead or failed:", dead),
    named("Unreachable:", cutOff),
  ];
  byId("status").replaceChildren();
  for (const line of lines.filter(Boolean)) add(byId("status"), "p", ways.includes(line) ? { class: "way" } : {}, line);
}

starters.push(() => {
  for (const circle of byId("map").querySelectorAll("circle")) circles.set(+circle.dataset.node, circle);
  run.routeSteps = run.routes.map(([step]) => step);
});
