// What every page shares: its data, and tables that sort and fold. Text never goes in as markup.
"use strict";

const FOLDED_ROWS = 12;
const TIME_UNITS = [["years", 31557600], ["days", 86400], ["hours", 3600], ["minutes", 60], ["s", 1]];
const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const short = (number, digits = 3) => number.toLocaleString("en", { maximumSignificantDigits: digits });
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const starters = []; // each is given the page's data, in the order of the scripts

function add(parent, tag, attributes = {}, text = undefined) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

async function unzipped(text) {
  const zipped = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Four-byte values, whose bytes were sorted into planes.
async function unpack(text, Kind) {
  const planes = await unzipped(text), size = planes.length / 4, bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++)
    for (let k = 0; k < size; k++) bytes[4 * k + plane] = planes[plane * size + k];
  return new Kind(bytes.buffer);
}

// The place of the last of the sorted values that is at most `value`, or -1.
function placeOf(sorted, value) {
  let low = -1, high = sorted.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle - 1;
  }
  return low;
}

// A cell sorts by its first number, in seconds if it is a time; text sorts after numbers, and gaps come last.
function sortKey(cell) {
  const [, number, unit] = cell.replaceAll(",", "").match(/^(?:≥ |row )?(-?[\d.]+(?:e[+-]?\d+)?)(?![\d.]*[-/:])\s*([a-z]*)/) ?? [];
  return number === undefined ? cell : number * (TIME_UNITS.find(([name]) => name === unit)?.[1] ?? 1);
}

function sortBy(table, heading) {
  const way = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1, body = table.tBodies[0];
  for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", way > 0 ? "ascending" : "descending");
  const rank = (key) => (typeof key === "number" ? 0 : ["", "–"].includes(key) ? 2 : 1);
  const keyed = [...body.rows].map((line) => [sortKey(line.cells[heading.cellIndex].textContent), line]);
  keyed.sort(([a], [b]) => rank(a) - rank(b) || way * (a < b ? -1 : a > b ? 1 : 0));
  for (const [, line] of keyed) body.append(line);
}

function makeSortable(table) {
  table.classList.add("sortable");
  for (const heading of table.tHead.rows[0].cells) {
    const name = heading.textContent;
    heading.replaceChildren();
    add(heading, "button", { type: "button" }, name).onclick = () => sortBy(table, heading);
  }
}

// A long table shows its first rows on the screen, so that no box scrolls within the page. Paper gets them all.
function fold(table) {
  const button = add(table.parentNode, "button", { type: "button", class: "unfold on-screen" });
  button.onclick = () => {
    const isFolded = table.classList.toggle("folded");
    button.textContent = isFolded ? `Show all ${count(table.tBodies[0].rows.length)} rows` : `Show only ${FOLDED_ROWS} rows`;
  };
  button.onclick();
}

// Calls `choose` with the row that is clicked, or entered from the keyboard.
function onRowChosen(table, choose) {
  for (const line of table?.tBodies[0].rows ?? []) {
    line.tabIndex = 0;
    line.onclick = () => choose(line);
    line.onkeydown = (event) => event.key === "Enter" && choose(line);
  }
}

async function start() {
  document.body.classList.add("has-scripts");
  for (const table of document.querySelectorAll(".fitted table")) {
    const rows = table.tBodies[0].rows.length;
    if (table.id && table.id !== "requirements" && rows > 1) makeSortable(table);
    if (rows > FOLDED_ROWS + 3) fold(table);
  }
  try {
    const data = JSON.parse(new TextDecoder().decode(await unzipped(byId("data").textContent)));
    for (const starter of starters) await starter(data);
  } catch (error) {
    document.body.classList.remove("has-scripts");
    byId("source").append(` · This browser could not draw the charts (${error}). The tables are complete.`);
    throw error;
  }
  document.body.dataset.ready = "true";
}
