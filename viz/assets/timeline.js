// The schedule above the statistic. Each zoom aggregates afresh from the whole trace.

const view = {};
const timeline = { charts: [], bins: null };

function drawSchedule(pen) {
  const { groups, width, read, lost, state } = timeline.bins;
  const isExact = width === 1 && groups[0].length === 1;
  const shares = read.flat().filter(Boolean).sort((a, b) => a - b);
  const most = isExact ? 1 : shares[Math.floor(shares.length * 0.995)] ?? 1;
  const shaded = (shade, share) => shade + Math.round(255 * Math.min(share / most, 1) ** 0.6).toString(16).padStart(2, "0");
  const states = ["affected", "cut", "down"].map(colour), [readShade, lostShade] = ["read", "lost"].map(colour);
  read.forEach((line, row) => line.forEach((share, bin) => {
    const first = view.start + bin * width, fill = (shade) => pen.box(first, first + width - 1, shade, row - 0.5, row + 0.5);
    if (state[row][bin] !== null) fill(states[state[row][bin]]);
    if (share) fill(lost[row][bin] >= share / 2 ? shaded(lostShade, lost[row][bin]) : shaded(readShade, share));
  }));
  const marks = new Map(); // one per cell, however many alarms fall in it
  for (const [step, sensors] of run.alarms)
    for (const sensor of step >= view.start && step <= view.stop ? sensors : [])
      marks.set(`${Math.floor((step - view.start) / width)} ${timeline.bins.rowOf[sensor]}`, [step, timeline.bins.rowOf[sensor]]);
  for (const [step, row] of marks.values()) pen.mark(step, row, marks.size > 100 ? 2.5 : 5, "#000");
  drawEvents(pen);
}

function drawEvents(pen) {
  for (const [first, last] of run.events) pen.box(first, last, `${colour("change")}22`);
  if (run.changeTime !== null) pen.upright(run.changeTime + 0.5, colour("change"), 1.5, [6, 4]);
}

function redrawTimeline() {
  const bins = (timeline.bins = aggregate(view.start, view.stop)), [schedule, statistic] = timeline.charts;
  schedule.setData([[view.start, view.stop], [0, bins.groups.length - 1]]);
  statistic.setData([bins.middles, bins.low, bins.high]);
  placeNeedles();
}

function placeNeedles() {
  for (const chart of timeline.charts) {
    const needle = chart.over.querySelector(".needle") ?? add(chart.over, "div", { class: "needle" });
    needle.hidden = !(cursor >= view.start && cursor <= view.stop);
    needle.style.left = `${(100 * (cursor - view.start + 0.5)) / (view.stop - view.start + 1)}%`;
  }
}

function setView(start, stop) {
  setSpan(view, start, stop);
  redrawTimeline();
}

function drawTimeline() {
  setSpan(view, run.first, run.last);
  timeline.bins = aggregate(view.start, view.stop);
  const rows = () => timeline.bins.groups, height = Math.min(Math.max(16 * run.labels.length, 130), 400);
  const size = Math.min(Math.max(7 * run.labels.reduce((most, label) => Math.max(most, label.length), 0) + 10, 44), 150);
  const shared = { view, onPick: moveTo, onZoom: setView };
  const schedule = stepChart(byId("schedule"), {
    ...shared, height, series: [{ show: false }], above: drawSchedule,
    yScale: { dir: -1, range: () => [-0.5, rows().length - 0.5] },
    yAxis: {
      label: "sensor", size, grid: { show: false },
      splits: () => rows().map((_, row) => row).filter((row) => row % Math.ceil((14 * rows().length) / height) === 0),
      values: (_, places) => places.map((row) => run.labels[rows()[row][0]]),
    },
  });
  const line = { stroke: colour("read"), width: 1.2, points: { show: false } };
  const lowest = run.thresholds ? 0 : -0.45 * run.level;
  const statistic = stepChart(byId("statistic"), {
    ...shared, height: 190, xName: run.stepName.toLowerCase(), series: [line, { ...line }],
    yScale: { range: (_, __, high) => [lowest, Math.max(1.4 * run.level, 1.08 * high)] },
    yAxis: { label: run.thresholds ? "statistic ÷ threshold" : "statistic", size },
    above: (pen) => (drawEvents(pen), pen.level(run.level, run.thresholds ? "threshold of the sensor suspected" : run.thresholdName)),
  });
  statistic.addBand({ series: [2, 1], fill: colour("read") });
  timeline.charts = [schedule, statistic];
  fitCharts(byId("schedule"), () => timeline.charts);
  redrawTimeline();
}
