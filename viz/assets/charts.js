// Charts against the steps, drawn by uPlot. Where the steps are rows of a log, the ticks are the log's own times.

const FONT = "12px system-ui, sans-serif";
const TICK_ROOM = 85; // pixels
let clock = { steps: [], times: [] };

function timeOf(step) {
  const place = placeOf(clock.steps, step);
  return clock.steps[place] === step ? clock.times[place] : null;
}

// Times that are written year first get ticks where the year, month, day, hour or minute turns.
function roundTicks(places, room) {
  for (const length of [4, 7, 10, 13, 15, 16]) {
    const turns = places.filter((k) => k > 0 && clock.times[k].slice(0, length) !== clock.times[k - 1].slice(0, length));
    if (turns.length < Math.min(3, room)) continue;
    const label = (time) => (length <= 10 ? time.slice(0, length) : `${time.slice(11, 16)}\n${time.slice(0, 10)}`);
    return turns.map((k) => [clock.steps[k], label(clock.times[k])]);
  }
  return null;
}

// Pairs of a step and its label, as many as the width has room for. None, if the log has no times there.
function timeTicks(start, stop, width) {
  const first = placeOf(clock.steps, start - 1e-9) + 1;
  const places = Array.from({ length: placeOf(clock.steps, stop) - first + 1 }, (_, k) => first + k);
  const isYearFirst = places.length && /^\d{4}-\d\d-\d\d/.test(clock.times[first]);
  const ticks = (isYearFirst && roundTicks(places, Math.floor(width / TICK_ROOM)))
    || places.map((k) => [clock.steps[k], clock.times[k].replace(/[ T]/, "\n")]);
  const letters = Math.max(...(ticks.at(-1)?.[1] ?? "").split("\n").map((line) => line.length));
  const gap = (Math.max(TICK_ROOM, 9 * letters + 15) * (stop - start)) / width;
  let last = -Infinity;
  return ticks.filter(([step]) => step - last >= gap && (last = step, true));
}

function stepAxis(name) {
  const axis = { font: FONT, grid: { show: false }, ticks: { size: 4, stroke: colour("soft"), width: 1 } };
  if (!clock.steps.length) {
    const incrs = [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8].flatMap((power) => [power, 2 * power, 5 * power]);
    return { ...axis, incrs, space: 70, size: 24, label: name, labelFont: FONT, labelSize: 18, values: (_, steps) => steps.map(count) };
  }
  let ticks = [];
  const splits = (chart, _, start, stop) => (ticks = timeTicks(start, stop, chart.bbox.width / devicePixelRatio)).map(([step]) => step);
  return { ...axis, size: 44, splits, values: () => ticks.map(([, label]) => label) };
}

// `onPick` is given the step that is clicked, `onPoint` the one under the pointer, and `onZoom` those dragged over.
function stepChart(element, { height, xName, yAxis, yScale, series, view, behind, above, onPick, onPoint, onZoom }) {
  const isBare = xName === undefined;
  const options = {
    width: element.clientWidth,
    height,
    padding: [8, 30, isBare ? 6 : 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 5 }, bind: { dblclick: () => null } },
    scales: { x: { time: false, range: () => [view.start - 0.5, view.stop + 0.5] }, y: yScale },
    axes: [isBare ? { show: false } : stepAxis(xName), { font: FONT, labelFont: FONT, labelSize: 16, size: 56, ticks: { show: false }, grid: { width: 1 }, ...yAxis }],
    series: [{}, ...series],
    hooks: {
      drawClear: [(chart) => behind && clipped(chart, behind)],
      draw: [(chart) => above && clipped(chart, above)],
      setCursor: [(chart) => onPoint?.(chart.cursor.left >= 0 ? Math.round(chart.posToVal(chart.cursor.left, "x")) : null)],
      setSelect: [(chart) => {
        const { left, width } = chart.select;
        chart.setSelect({ width: 0, height: 0 }, false);
        if (width > 0) onZoom(chart.posToVal(left, "x"), chart.posToVal(left + width, "x"));
      }],
    },
  };
  const chart = new uPlot(options, [[0], ...series.map(() => [null])], element);
  chart.over.addEventListener("click", (event) => onPick(Math.round(chart.posToVal(event.clientX - chart.over.getBoundingClientRect().left, "x"))));
  return chart;
}

// Keeps the charts as wide as their places. On paper they are scaled instead.
function fitCharts(element, charts) {
  new ResizeObserver(() => {
    if (matchMedia("print").matches || !element.clientWidth) return;
    for (const chart of charts()) if (chart.width !== element.clientWidth) chart.setSize({ width: element.clientWidth, height: chart.height });
  }).observe(element);
}

// Gives `draw` a pen that goes by steps and values, and keeps within the plot.
function clipped(chart, draw) {
  const { ctx, bbox } = chart, ratio = devicePixelRatio;
  const x = (step) => chart.valToPos(step, "x", true), y = (value) => chart.valToPos(value, "y", true);
  const stroke = (shade, width, dash = []) => {
    Object.assign(ctx, { strokeStyle: shade, lineWidth: width * ratio });
    ctx.setLineDash(dash.map((length) => length * ratio));
    ctx.stroke();
  };
  const line = (x0, y0, x1, y1, ...look) => (ctx.beginPath(), ctx.moveTo(x0, y0), ctx.lineTo(x1, y1), stroke(...look));
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw({
    box(first, last, shade, low, high) {
      const [top, bottom] = low === undefined ? [bbox.top, bbox.top + bbox.height] : [y(low), y(high)].map(Math.round);
      const left = Math.round(x(first - 0.5));
      ctx.fillStyle = shade;
      ctx.fillRect(left, top, Math.max(Math.round(x(last + 0.5)) - left, 1), bottom - top || 1);
    },
    upright: (step, ...look) => line(x(step), bbox.top, x(step), bbox.top + bbox.height, ...look),
    level(value, name) {
      line(bbox.left, y(value), bbox.left + bbox.width, y(value), colour("ink"), 1, [3, 3]);
      Object.assign(ctx, { fillStyle: colour("ink"), font: `${11 * ratio}px system-ui, sans-serif`, textAlign: "left", textBaseline: "bottom" });
      ctx.fillText(name, bbox.left + 4 * ratio, y(value) - 2 * ratio);
    },
    mark(step, value, size, shade) { // a diamond
      ctx.beginPath();
      for (const [across, up] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) ctx.lineTo(x(step) + across * size * ratio, y(value) + up * size * ratio);
      ctx.closePath();
      ctx.fillStyle = "#fff";
      ctx.fill();
      stroke(shade, size > 3 ? 2 : 1);
    },
  });
  ctx.restore();
}

// Moves a view to these steps, as far as the trace and a least length allow.
function setSpan(view, start, stop) {
  const length = Math.min(Math.max(Math.round(stop - start), 10), run.last - run.first);
  view.start = Math.min(Math.max(Math.round(start), run.first), run.last - length);
  view.stop = view.start + length;
}

starters.push((data) => (clock = data.clock ?? clock));
