// One alarm of a replay: its sensor's readings beside what was expected and its peers, and its measure against the limit.

const ROW_PIXELS = 10; // of a row, when an alarm is first shown
const LONGEST_BRIDGED = 6; // rows with no value, which a line may pass over
const MOST_WIDENED = 6; // times the sensor's own range
const PEER_COLOURS = ["#56B4E9", "#009E73", "#CC79A7"];
const EXPECTED = { offset: "what its peers gave", decouple: "what its peers' moves gave", policy: "what its own past gave", range: "its training mean" };
const MEASURES = {
  offset: "its gap from its peers, averaged over a round of polls",
  decouple: "how far it missed its peers' moves, averaged over four rounds of polls",
  range: "its gap from its training mean, averaged over about 12 rows",
  jump: "its move from one reading to the next",
  frozen: "how long it has not changed",
  silent: "how long it has not answered",
  policy: "the evidence that its errors add up to, while the policy reads it",
};
const detail = { view: {}, charts: [], lines: [], offScale: [], moment: null };
let found;

// The points with a value, broken where more than `longest` steps have none. A step may have no neighbour.
function broken(steps, values, longest) {
  const known = steps.map((step, k) => [step, values[k]]).filter(([, value]) => value !== null);
  const gaps = known.slice(1).map(([step], k) => step - known[k][0]).sort((a, b) => a - b);
  const bridged = longest ?? Math.max(LONGEST_BRIDGED, 4 * (gaps[gaps.length >> 1] ?? 1));
  const points = known.flatMap((point, k) => (k && point[0] - known[k - 1][0] > bridged ? [[point[0] - 0.5, null], point] : [point]));
  return [points.map(([step]) => step), points.map(([, value]) => value)];
}

// Where a sensor's readings were thinned, a stroke from the lowest to the highest of each stretch.
function outlineOf(name) {
  const outline = found.outlines.get(name), kept = found.readings.get(name)?.step ?? [], steps = [], values = [];
  if (!outline?.low) return [steps, values];
  const width = outline.step[1] - outline.step[0] || 1;
  outline.step.forEach((step, k) => {
    const last = Math.min(step + width - 1, run.last), isKept = placeOf(kept, last) - placeOf(kept, step - 1) > last - step;
    steps.push(step, step + 0.25);
    values.push(...(isKept ? [null, null] : [outline.low[k], outline.high[k]]));
  });
  return [steps, values];
}

function sensorLines(name, stroke, width) {
  const own = found.readings.get(name), outline = outlineOf(name);
  const lines = [{ name, stroke, width, data: own ? broken(own.step, own.reading) : [[], []] }];
  if (outline[1].some((value) => value !== null)) lines.push({ stroke: `${stroke}77`, width: 1, data: outline, isOutline: true });
  return lines;
}

function expectedLines(moment) {
  const own = found.readings.get(moment.sensor);
  let data = own?.[moment.column] && broken(own.step, own[moment.column]);
  if (moment.kind === "range" && moment.expected !== null) data = [[run.first, run.last], [moment.expected, moment.expected]];
  if (!data) return [];
  const lines = [{ name: EXPECTED[moment.kind], stroke: colour("ink"), width: 1.5, dash: [6, 3], data, isLevel: moment.kind === "range" }];
  if (moment.kind === "policy") return lines;
  const room = Math.sign(moment.reading - moment.expected) * moment.limit;
  const edge = [data[0], data[1].map((value) => (value === null ? null : value + room))];
  return [...lines, { ...lines[0], name: "limit of its average", width: 1, dash: [2, 3], data: edge }];
}

function lineChart(id, lines, options) {
  const series = lines.map(({ stroke, width, dash, points, paths }) => ({ stroke, width, dash, paths, points: points ?? { show: false } }));
  const chart = stepChart(byId(id), { view: detail.view, series, onPick: showValues, onPoint: showValues, onZoom: look, behind: shadeIncident, ...options });
  chart.setData(uPlot.join([[[run.first], []], ...lines.map((line) => line.data)]).filter((_, place) => place !== 1));
  return chart;
}

// The lowest and highest of these lines within the view, and of the values that are `always` to be shown.
function extremes(lines, always) {
  let low = Infinity, high = -Infinity;
  const take = (value) => value !== null && ((low = Math.min(low, value)), (high = Math.max(high, value)));
  always.forEach(take);
  for (const { data: [steps, values], isLevel } of lines)
    for (let k = isLevel ? 0 : placeOf(steps, detail.view.start - 1) + 1; k < steps.length && (isLevel || steps[k] <= detail.view.stop); k++) take(values[k]);
  return low <= high ? [low, high] : [0, 1];
}

const leastReach = () => byId("readings").clientWidth / ROW_PIXELS / 2;
const inView = (step) => step >= detail.view.start && step <= detail.view.stop;

function shadeIncident(pen) {
  const incident = found.incidents[detail.moment.incident];
  pen.box(incident.first, incident.last, `${colour("change")}14`);
}

// The range of the sensor and what was expected, widened to each peer that leaves them room to be read.
function readingsRange(moment) {
  const own = detail.lines.filter((line) => !line.peer);
  const [bottom, top] = extremes(own, inView(moment.readAt) ? [moment.reading, moment.expected] : []);
  let [low, high] = [bottom, top];
  detail.offScale = moment.peers.filter((name) => {
    const wider = extremes(detail.lines.filter((line) => line.peer === name), [low, high]);
    const isFar = top > bottom && wider[1] - wider[0] > MOST_WIDENED * (top - bottom);
    if (!isFar) [low, high] = wider;
    return isFar;
  });
  const room = 0.07 * (high - low) || 1;
  return [low - room, high + room];
}

function readingsChart(moment) {
  const peers = moment.peers.flatMap((peer, k) => sensorLines(peer, PEER_COLOURS[k], 1).map((line) => ({ ...line, peer })));
  const own = sensorLines(moment.sensor, colour("change"), 2), expected = expectedLines(moment);
  detail.lines = [...own, ...expected, ...peers];
  const range = () => readingsRange(moment);
  return lineChart("readings", [...peers, ...expected, ...own], {
    height: 320, xName: "row", yScale: { range }, yAxis: { label: "reading", values: (_, values) => values.map((value) => short(value, 9)), size: 72 },
    above(pen) {
      if (moment.isAlarm) pen.upright(moment.step, colour("ink"), 1);
      if (moment.expected !== null && moment.kind !== "frozen" && moment.kind !== "silent") pen.mark(moment.readAt, moment.expected, 5, colour("ink"));
      if (moment.reading !== null) pen.mark(moment.readAt, moment.reading, 6, colour("change"));
    },
  });
}

function measureChart(moment, measure) {
  const alarms = found.moments.filter((other) => other.isAlarm && other.sensor === moment.sensor && other.kind === moment.kind);
  const lines = [
    { stroke: colour("soft"), width: 1.5, paths: uPlot.paths.stepped({ align: -1 }), data: broken(measure.step, measure.bar.map((bar) => (bar > 1 ? bar : null))) },
    { stroke: colour("change"), width: 1.2, points: { show: true, size: 3, width: 0, fill: colour("change") }, data: broken(measure.step, measure.excess) },
  ];
  // A check's measure may be a hundred times its limit, so its scale is logarithmic.
  const highest = () => extremes(lines.slice(1), [1.3])[1], isLinear = moment.kind === "policy";
  const yScale = isLinear ? { range: () => [0, 1.12 * highest()] } : { distr: 3, range: () => [0.6, 1.4 * highest()] };
  const splits = () => (highest() > 30 ? [1, 10, 100, 1e3, 1e4, 1e5, 1e6] : [0.7, 1, 2, 5, 10, 20]).filter((tick) => tick < 1.4 * highest());
  return lineChart("measure", lines, {
    height: 190, xName: "row", yScale, yAxis: { label: "× its limit", size: 72, ...(isLinear ? {} : { splits, filter: (_, ticks) => ticks }) },
    above(pen) {
      pen.level(1, "limit");
      for (const alarm of alarms) pen.mark(alarm.step, alarm.excess, 5, "#000");
    },
  });
}

// Enough to show three digits of the alarm's limit.
function digitsFor(value) {
  const needed = 3 + Math.ceil(Math.log10(Math.abs(value) / (detail.moment.limit || Infinity)));
  return Math.min(Math.max(needed || 0, 4), 9);
}

// The key, with each line's value at this step; by default that of the reading which raised the alarm.
function showValues(pointed) {
  const step = pointed ?? detail.moment.readAt, readout = byId("readout");
  readout.replaceChildren();
  add(readout, "b", {}, `Row ${count(step)}${timeOf(step) ? `, ${timeOf(step)}` : ""}:`);
  for (const { name, stroke, dash, data: [steps, values], isLevel } of detail.lines.filter((line) => line.name)) {
    const place = isLevel ? 0 : placeOf(steps, step), value = isLevel || steps[place] === step ? values[place] : null;
    const entry = add(readout, "span", { "data-name": name });
    add(entry, "i", { class: "line", style: `border-color: ${stroke}; border-style: ${dash ? (dash[0] > 2 ? "dashed" : "dotted") : "solid"}` });
    entry.append(name);
    if (value !== null) add(entry, "b", {}, ` ${+value.toPrecision(dash ? digitsFor(value) : 9)}`);
    if (detail.offScale.includes(name)) entry.append(" (off the scale)");
  }
}

function thinnedWords() {
  const { start, stop } = detail.view, kept = found.readings.get(detail.moment.sensor)?.step ?? [];
  const whole = placeOf(kept, stop) - placeOf(kept, start - 1), outline = found.outlines.get(detail.moment.sensor);
  if (whole > stop - start) return "";
  const rest = outline ? `pale strokes span the lowest and highest reading in each ${count(outline.step[1] - outline.step[0] || 1)} rows` : "no reading of this sensor was kept";
  return `Thinned: ${count(whole)} of these ${count(stop - start + 1)} rows are kept in full. Elsewhere ${rest}.`;
}

function look(start, stop) {
  setSpan(detail.view, start, stop);
  for (const chart of detail.charts) chart.setData(chart.data);
  byId("thinned").textContent = thinnedWords();
  readingsRange(detail.moment);
  showValues(null);
}

function keyWords(moment, measure) {
  const words = ["The tint is the incident."];
  if (moment.reading !== null) words.push("An orange diamond marks the reading.");
  if (moment.isAlarm) words.push("The upright line is the alarm.");
  if (!measure) return words.join(" ");
  words.push(`The lower chart is ${MEASURES[moment.kind]}${moment.kind === "policy" ? "" : ", wherever that was over 0.7 of its limit"}. Its diamonds are alarms.`);
  if (measure.bar.some((bar) => bar > 1)) words.push("Grey is the higher limit that applies after an alarm.");
  if (measure.excess.filter((excess, k) => excess >= measure.bar[k]).length > 1) words.push("Within an incident there is a further alarm only if it has grown much worse, and not just after another.");
  return words.join(" ");
}

function showMoment(moment) {
  const measure = found.measures.get(`${moment.kind} ${moment.sensor}`), reach = Math.max(leastReach(), 2 * (moment.step - moment.readAt));
  detail.moment = moment;
  byId("detail-title").textContent = found.incidents[moment.incident].title;
  byId("why").textContent = moment.why;
  byId("measure-key").textContent = keyWords(moment, measure);
  for (const line of byId("incidents").tBodies[0].rows) line.classList.toggle("pinned", +line.dataset.incident === moment.incident);
  byId("moments").replaceChildren();
  for (const other of found.moments.filter((one) => one.incident === moment.incident))
    add(byId("moments"), "button", { type: "button", "aria-pressed": other === moment }, `${other.isAlarm ? "Alarm on" : "At its worst:"} ${run.labels[run.names.indexOf(other.sensor)]}, ${other.when}`).onclick = () => showMoment(other);
  for (const chart of detail.charts) chart.destroy();
  setSpan(detail.view, moment.readAt - reach, moment.step + reach);
  detail.charts = [readingsChart(moment), ...(measure ? [measureChart(moment, measure)] : [])];
  look(detail.view.start, detail.view.stop);
  jumpTo(moment.step);
}

function lookBy(factor, shift) {
  const { start, stop } = detail.view, half = ((stop - start) * factor) / 2;
  const middle = shift || !inView(detail.moment.readAt) ? (start + stop) / 2 + shift * (stop - start) : detail.moment.readAt;
  look(middle - half, middle + half);
}

function lookAtIncident() {
  const { first, last } = found.incidents[detail.moment.incident], room = Math.max(leastReach(), 0.3 * (last - first));
  look(first - room, last + room);
}

starters.push((data) => {
  found = data.incidents;
  for (const key of ["readings", "outlines", "measures"]) found[key] = new Map(found[key]);
  const firstOf = (incident) => found.moments.find((moment) => moment.incident === incident);
  const goTo = (moment) => (showMoment(moment), byId("detail").scrollIntoView({ block: "start" }));
  onRowChosen(byId("incidents"), (line) => goTo(firstOf(+line.dataset.incident)));
  onRowChosen(byId("alarms"), (line) => goTo(found.moments[line.dataset.alarm]));
  const looks = {
    in: () => lookBy(1 / 3, 0), out: () => lookBy(3, 0), earlier: () => lookBy(1, -0.5), later: () => lookBy(1, 0.5),
    incident: lookAtIncident, all: () => look(run.first, run.last),
  };
  for (const [name, action] of Object.entries(looks)) byId(`look-${name}`).onclick = action;
  fitCharts(byId("readings"), () => detail.charts);
  showMoment(firstOf(found.gravest));
});
