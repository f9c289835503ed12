// The designs as points, as a sortable table, and as a map of the one under the pointer. Text never goes in as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const UNITS = [["years", 31557600], ["days", 86400], ["hours", 3600], ["minutes", 60], ["s", 1]];
const SHADES = [[220, 238, 248], [251, 227, 211], [213, 94, 0], [107, 47, 0]];

function add(parent, tag, attributes = {}, text = undefined) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

const short = (number) => (+number.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 6 });
const unitOf = (seconds) => UNITS.find(([, size]) => seconds >= 2 * size) ?? UNITS.at(-1);
const worded = (value, timed) => (timed ? `${short(value / unitOf(value)[1])} ${unitOf(value)[0]}` : short(value));

// A logarithmic scale that takes in the values and the requirement.
function scale(axis, from, to) {
  const known = [...axis.values, axis.limit].filter((value) => value > 0);
  const [low, high] = known.length ? [Math.min(...known) / 1.25, Math.max(...known) * 1.25] : [1, 10];
  const [unit, size] = axis.timed ? unitOf(high) : ["", 1];
  const factors = high / low > 300 ? [1] : high / low > 6 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 7], ticks = [];
  for (let power = Math.floor(Math.log10(low / size)); 10 ** power <= high / size; power++)
    ticks.push(...factors.map((factor) => factor * 10 ** power * size).filter((tick) => tick >= low && tick <= high));
  const at = (value) => from + ((to - from) * Math.log(value / low)) / Math.log(high / low);
  return { at, ticks, label: (tick) => short(tick / size), title: unit ? `${axis.name} (${unit})` : axis.name };
}

function drawPlot() {
  const plot = byId("plot"), width = plot.clientWidth, height = 340, [left, right, top, bottom] = [58, width - 14, 12, height - 44];
  const x = scale(data.x, left, right), y = scale(data.y, bottom, top);
  plot.replaceChildren();
  plot.setAttribute("height", height);
  const [from, to] = [data.x.limit ? x.at(data.x.limit) : left, data.y.limit ? y.at(data.y.limit) : top];
  if (data.x.limit || data.y.limit) add(plot, "rect", { class: "wanted", x: from, y: to, width: right - from, height: bottom - to });
  if (data.x.limit) add(plot, "path", { class: "limit", d: `M${from} ${top}V${bottom}` });
  if (data.y.limit) add(plot, "path", { class: "limit", d: `M${left} ${to}H${right}` });
  add(plot, "path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` });
  for (const tick of x.ticks) add(plot, "text", { x: x.at(tick), y: bottom + 16, "text-anchor": "middle" }, x.label(tick));
  for (const tick of y.ticks) add(plot, "text", { x: left - 5, y: y.at(tick) + 4, "text-anchor": "end" }, y.label(tick));
  add(plot, "text", { x: (left + right) / 2, y: height - 8, "text-anchor": "middle" }, x.title);
  add(plot, "text", { transform: `translate(13 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, y.title);
  const drawn = data.cells.map((_, row) => row).filter((row) => data.x.values[row] > 0 && data.y.values[row] > 0);
  for (const row of [...drawn].reverse()) {
    const kind = row === data.chosen ? "chosen" : data.meets[row] === false ? "fails" : "";
    const point = add(plot, "circle", { cx: x.at(data.x.values[row]), cy: y.at(data.y.values[row]), r: 6, class: kind, "data-row": row });
    point.onpointerenter = () => pointAt(row);
  }
  const needs = [
    data.y.limit && `${data.y.limitName} ${worded(data.y.limit, data.y.timed)}`,
    data.x.limit && `a lifetime of ${worded(data.x.limit, true)}`,
  ].filter(Boolean);
  byId("plot-key").textContent = [
    needs.length && `Dashed: the requirements, ${needs.join(" and ")}. Hollow points do not meet them.`,
    data.more && `${data.more} more rows are in rows.csv.`,
    data.chosen !== null && "Green is the design recommended.",
    drawn.length < data.cells.length && `${data.cells.length - drawn.length} designs are too slow or blind to have a point.`,
  ].filter(Boolean).join(" ");
}

// A cell sorts by its first number, in seconds if it is a time; text sorts after numbers, and gaps come last.
function sortKey(cell) {
  const [, number, unit] = cell.replaceAll(",", "").match(/^[≥ ]*(-?[\d.]+(?:e[+-]?\d+)?)\s*([a-z]*)/) ?? [];
  return number === undefined ? cell : number * (UNITS.find(([name]) => name === unit)?.[1] ?? 1);
}

function sortBy(column, heading) {
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1, body = byId("rows").tBodies[0];
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const rank = (key) => (typeof key === "number" ? 0 : ["", "–"].includes(key) ? 2 : 1);
  const keyed = [...body.rows].map((line) => [sortKey(line.cells[column].textContent), line]);
  keyed.sort(([a], [b]) => rank(a) - rank(b) || way * (a < b ? -1 : a > b ? 1 : 0));
  body.append(...keyed.map(([, line]) => line));
}

function drawTable() {
  data.header.forEach((name, column) => {
    const heading = add(byId("rows").tHead.rows[0], "th");
    add(heading, "button", {}, name);
    heading.onclick = () => sortBy(column, heading);
  });
  data.cells.forEach((cells, row) => {
    const line = add(byId("rows").tBodies[0], "tr", { "data-row": row, tabindex: 0 });
    cells.forEach((cell, column) => add(line, "td", { "data-name": data.header[column] }, cell));
    line.onpointerenter = line.onfocus = () => pointAt(row);
  });
}

function shade(share) {
  const place = Math.min(share * 3, 2.999), [from, to] = SHADES.slice(Math.floor(place));
  return `rgb(${from.map((part, k) => Math.round(part + (place % 1) * (to[k] - part)))})`;
}

function drawCoverage(row) {
  const site = data.site, own = site.each[row], map = byId("coverage");
  map.replaceChildren();
  map.dataset.row = row;
  if (!own) return (byId("coverage-key").textContent = "This design has no map.");
  const [right, bottom] = [0, 1].map((k) => site.points.reduce((most, point) => Math.max(most, point[k]), 0));
  map.setAttribute("viewBox", `-70 -70 ${right + 140} ${bottom + 140}`);
  const lines = (pairs) => pairs.map(([a, b]) => `M${site.points[a]}L${site.points[b]}`).join("");
  add(map, "path", { class: "links", d: lines(site.links) });
  add(map, "path", { class: "routes", d: lines(own.hops) });
  const known = own.values.filter((value, sensor) => value !== null && !own.blind.includes(sensor)), most = Math.max(...known);
  site.points.forEach(([cx, cy], sensor) => {
    const value = own.values[sensor], blind = own.blind.includes(sensor), name = site.names[sensor];
    const marks = ["blind", "gateway", "dies"].filter((mark) => own[mark].includes(sensor));
    const fill = blind ? "#222" : value === null ? "#fff" : shade(value / (own.unit === "%" ? 100 : most));
    const circle = add(map, "circle", { cx, cy, r: site.radius, fill, class: marks.join(" "), "data-sensor": name });
    add(circle, "title", {}, `${name}: ${blind ? "blind" : value === null ? "no figure" : worded(value, own.timed)}`);
    if (site.names.length <= 60) add(map, "text", { x: cx, y: cy - site.radius - 8 }, name.slice(0, 14));
  });
  const unit = { seconds: "", steps: " steps", "%": "%" }[own.unit], darker = own.unit === "%" ? "worse" : "slower";
  const range = known.length ? `Darker is ${darker}: ${own.name} from ${worded(Math.min(...known), own.timed)} to ${worded(most, own.timed)}${unit}. ` : "";
  const rings = own.gateway.length || own.dies.length ? " A green ring is a gateway, and blue ones die first." : "";
  const routes = own.hops.length ? " Green lines are radio routes." : "";
  byId("coverage-key").textContent = `${range}Black is blind; white has no figure.${rings}${routes}`;
}

function pointAt(row) {
  for (const element of document.querySelectorAll("#plot circle, #rows tbody tr"))
    element.classList.toggle("pointed", +element.dataset.row === row);
  const facts = data.cells[row].map((cell, column) => cell && cell !== "–" && `${data.header[column]}: ${cell}`);
  byId("pointed").textContent = facts.filter(Boolean).join(" · ");
  if (data.site) drawCoverage(row);
}

byId("site").hidden = !data.site;
drawTable();
drawPlot();
pointAt(0);
addEventListener("resize", drawPlot);
document.body.dataset.ready = "";
