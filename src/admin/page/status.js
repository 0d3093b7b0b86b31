// Draws status.json. Others' text enters the page only through textContent.
"use strict";

const REFRESH_MS = 2000, PATIENCE_MS = 4000;
const SVG = "http://www.w3.org/2000/svg";

let latest = null;
let chosenSpan = "hour";
let heardAt = null;

const byId = id => document.getElementById(id);
const sum = numbers => numbers.reduce((total, number) => total + number, 0);
const count = number => number.toLocaleString("en");
const percent = (part, whole) => whole ? `${(100 * part / whole).toFixed(1)}%` : "–";
const moment = seconds =>
  new Date(seconds * 1000).toLocaleString([], {dateStyle: "medium", timeStyle: "short"});

function scaled(value, base, units) {
  let unit = 0;
  for (; value >= base && unit < units.length - 1; unit++)
    value /= base;
  return `${Number(value.toFixed(1))} ${units[unit]}`;
}

const size = bytes => scaled(bytes, 1024, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]);
const bitRate = bits => scaled(bits, 1000, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"]);

function showTile(id, exact, figure, remark) {
  const tile = byId(id);
  tile.dataset.value = exact;
  tile.querySelector("strong").textContent = figure;
  tile.querySelector("p").textContent = remark;
}

function showTiles({status, totals}) {
  const {bytes_served: served, bytes_from_origin: fetched, bytes_from_peers: peers} = totals;
  const saved = Math.max(served - fetched, 0);
  const requests = totals.requests - totals.tunnels;
  showTile("saved", saved, size(saved),
           fetched > served ? `${size(fetched - served)} more was fetched than delivered`
                            : `delivered less fetched${peers ? `; ${size(peers)} from peers` : ""}`);
  showTile("byte-ratio", served && saved / served, percent(saved, served),
           `of ${size(served)} delivered`);
  showTile("request-ratio", requests && totals.hits / requests, percent(totals.hits, requests),
           `of ${count(requests)} requests${totals.tunnels ? ", tunnels aside" : ""}`);
  showTile("fetched", totals.bytes_from_origin, size(totals.bytes_from_origin), "over the uplink");
  showTile("tunnelled", totals.bytes_tunnelled, size(totals.bytes_tunnelled),
           "relayed, never cached");
  showTile("disk", status.bytes_stored, size(status.bytes_stored),
           `of ${size(status.cache_size)}; files: ${count(status.objects)}`);
}

function holdsSelection(table) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(table, true);
}

function addCell(row, tag, heading, content) {
  const [text, remark] = [content].flat();
  const cell = row.appendChild(document.createElement(tag));
  cell.dataset.heading = heading;
  cell.textContent = text;
  if (remark)
    cell.appendChild(document.createElement("small")).textContent = remark;
}

// `columns` maps each heading to a function from an item to its text, or to [text, remark].
function showTable(id, items, columns, {ifEmpty, note, isBad = () => false}) {
  const table = byId(id);

  // Redrawing would drop a selection that someone is about to copy.
  if (table.hasChildNodes() && holdsSelection(table))
    return;
  table.replaceChildren();
  if (note || !items.length)
    table.createCaption().textContent = items.length ? note : ifEmpty;
  if (!items.length)
    return;
  const headings = table.insertRow();
  for (const heading of Object.keys(columns))
    addCell(headings, "th", heading, heading);
  for (const item of items) {
    const row = table.insertRow();
    row.classList.toggle("bad", isBad(item));
    for (const [heading, content] of Object.entries(columns))
      addCell(row, "td", heading, content(item));
  }
}

function showTransfers({transfers, transfer_count: total}) {
  showTable("transfers", transfers, {
    URL: item => item.url,
    ...transfers.some(item => item.client) && {Client: item => item.client},
    Result: item => item.result ?? "",
    Sent: item => size(item.bytes) + (item.size ? ` of ${size(item.size)}` : ""),
    Rate: item => bitRate(8 * item.rate),
  }, {
    ifEmpty: "None at the moment.",
    note: total > transfers.length &&
      `The ${transfers.length} fastest of ${count(total)}. "lfcctl top --once" lists them all.`,
  });
}

function showSavings({rules, reasons, explanations, files, file_count: fileCount}) {
  const traffic = {Requests: item => count(item.requests), Delivered: item => size(item.bytes)};
  const Saved = item => size(item.bytes_saved);
  const savers = files.filter(item => item.bytes_saved);
  const explain = ({name}) =>
    name in explanations ? [explanations[name].explanation, explanations[name].remedy] : name;

  showTable("rules", rules, {
    Service: item => item.name || "other", ...traffic, Saved,
    Ratio: item => percent(item.bytes_saved, item.bytes),
    Tunnelled: item => size(item.bytes_tunnelled),
  }, {ifEmpty: "Nothing has been served yet."});
  showTable("reasons", reasons, {Reason: explain, Code: item => item.name, ...traffic},
            {ifEmpty: "Nothing has been passed over."});
  showTable("files", savers, {URL: item => item.name, Hits: traffic.Requests, Saved}, {
    ifEmpty: "No file has been served twice yet.",
    note: savers.length === files.length && fileCount > files.length &&
      `The ${files.length} that saved the most. "lfcctl list" shows every stored file.`,
  });
}

function showCounters({counters, status, totals}) {
  const amount = (name, value) =>
    value === undefined ? "" : /bytes|size/.test(name) ? size(value) : count(value);

  showTable("counters", Object.entries(counters), {
    Meaning: ([, help]) => help,
    Name: ([name]) => name,
    "This run": ([name]) => amount(name, status[name]),
    "All runs": ([name]) => amount(name, totals[name]),
  }, {});
}

function showCluster({cluster, status}) {
  byId("cluster").hidden = !cluster;
  if (!cluster)
    return;
  byId("cluster").querySelector("p").textContent = cluster.directory.trouble ??
    `Placement ${cluster.placement}. In this run, ${size(status.bytes_from_peers)} came from ` +
    `peers and ${size(status.bytes_to_peers)} went to them.`;
  showTable("peers", cluster.peers, {
    Node: item => [item.name, item.trouble],
    State: item => item.state,
    Stored: item => `${size(item.bytes_stored)} of ${size(item.cache_size)}`,
    Received: item => size(item.bytes_received),
  }, {ifEmpty: "None is known yet.", isBad: item => !["self", "up"].includes(item.state)});
}

function addShape(parent, tag, attributes, text = "") {
  const shape = parent.appendChild(document.createElementNS(SVG, tag));
  for (const [name, value] of Object.entries(attributes))
    shape.setAttribute(name, value);
  shape.textContent = text;
}

// The smallest 1, 2 or 5 times a power of ten that is at least `value`.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find(factor => factor * power >= value);
}

function timeLabel(seconds, spanSeconds) {
  const date = new Date(seconds * 1000);
  return spanSeconds <= 86400 ? date.toLocaleTimeString([], {timeStyle: "short"})
                              : date.toLocaleDateString([], {month: "short", day: "numeric"});
}

function showChart({timeline, time}) {
  const span = timeline[chosenSpan], steps = span.delivered.length, chart = byId("chart");
  const start = span.end - steps * span.step;
  const {width, height} = chart.getBoundingClientRect();
  const [left, right, top, bottom] = [76, width - 2, 8, height - 22];

  // The last step is still filling, so its bytes are spread over what has passed of it.
  const lastSeconds = Math.min(Math.max(time - span.end + span.step, 10), span.step);
  const rates = flow =>
    span[flow].map((bytes, i) => 8 * bytes / (i === steps - 1 ? lastSeconds : span.step));
  const [delivered, fetched] = [rates("delivered"), rates("fetched")];
  const highest = Math.max(...delivered, ...fetched, 4000), grid = roundUp(highest / 4);
  const ceiling = grid * Math.ceil(highest / grid);
  const x = step => left + (right - left) * step / steps;
  const y = rate => bottom - (bottom - top) * rate / ceiling;

  chart.replaceChildren();
  for (let rate = 0; rate <= ceiling; rate += grid) {
    addShape(chart, "line", {x1: left, x2: right, y1: y(rate), y2: y(rate)});
    addShape(chart, "text", {x: left - 8, y: y(rate) + 4, "text-anchor": "end"}, bitRate(rate));
  }
  const labels = width > 700 ? 6 : 2;
  for (let step = 0; step <= steps; step += steps / labels) {
    const anchor = step === 0 ? "start" : step === steps ? "end" : "middle";
    addShape(chart, "text", {x: x(step), y: height - 5, "text-anchor": anchor},
             timeLabel(Math.min(start + step * span.step, time), steps * span.step));
  }
  for (const [flow, values] of Object.entries({delivered, fetched})) {
    const outline = values.map((rate, i) => `V${y(rate).toFixed(1)}H${x(i + 1).toFixed(1)}`);
    addShape(chart, "path", {class: flow, d: `M${left} ${bottom}${outline.join("")}V${bottom}Z`});
  }

  const describe = (what, without, withCache) => byId("reading").textContent =
    `${what}: ${without} without the cache, ${withCache} with it. Tunnels are not included.`;
  chart.onpointerleave = () =>
    describe(`Last ${chosenSpan}`, size(sum(span.delivered)), size(sum(span.fetched)));
  chart.onpointermove = ({offsetX}) => {
    const i = Math.floor(steps * (offsetX - left) / (right - left));
    if (i >= 0 && i < steps)
      describe(moment(start + i * span.step), bitRate(delivered[i]), bitRate(fetched[i]));
  };
  if (!chart.matches(":hover"))
    chart.onpointerleave();
}

function showSpans(report) {
  const nav = byId("spans");
  if (!nav.children.length) {
    nav.append(...Object.keys(report.timeline).map(name => Object.assign(
      document.createElement("button"),
      {textContent: name, onclick: () => { chosenSpan = name; show(latest); }})));
  }
  for (const button of nav.children)
    button.setAttribute("aria-pressed", button.textContent === chosenSpan);
}

function show(report) {
  latest = report;
  byId("about").textContent =
    `Version ${report.status.version}, policy ${report.status.policy}. ` +
    `Totals since ${moment(report.since)}. Updated at ${heardAt.toLocaleTimeString()}.`;
  showTiles(report);
  showSpans(report);
  showChart(report);
  showCluster(report);
  showTransfers(report);
  showSavings(report);
  showCounters(report);
}

// An lfcd that hangs still accepts connections, so only a time limit tells.
async function fetchReport() {
  const response = await fetch("status.json", {signal: AbortSignal.timeout(PATIENCE_MS)});
  const report = await response.json();
  if (!response.ok)
    throw new Error(report.error);
  return report;
}

function showTrouble(error) {
  const cause = error instanceof DOMException ? "lfcd is not answering"
              : error instanceof TypeError    ? "lfcd cannot be reached"
                                              : `lfcd gives no figures: ${error.message}`;
  const age = heardAt ? ` The figures below are from ${heardAt.toLocaleString()}.` : "";
  byId("trouble").textContent = `${cause}.${age}`;
  byId("trouble").hidden = false;
}

async function refresh() {
  const report = latest && document.hidden ? null : await fetchReport().catch(showTrouble);
  setTimeout(refresh, REFRESH_MS);
  if (!report)
    return;
  heardAt = new Date();
  byId("trouble").hidden = true;
  show(report);
}

document.addEventListener("selectionchange", () => {
  byId("paused").hidden = ![...document.querySelectorAll("table")].some(holdsSelection);
});
addEventListener("resize", () => latest && showChart(latest));
refresh();
