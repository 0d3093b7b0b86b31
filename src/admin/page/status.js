// Draws status.json. Others' text enters the page only through textContent.
"use strict";

const REFRESH_MS = 3000;
const SVG = "http://www.w3.org/2000/svg";

let latest = null;
let chosenSpan = "hour";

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
  const saved = totals.bytes_from_cache + totals.bytes_from_peers;
  const whole = totals.bytes_served;
  const peers = totals.bytes_from_peers;
  showTile("saved", saved, size(saved),
           peers ? `${size(peers)} of it from peers` : "kept off the uplink");
  showTile("byte-ratio", whole && saved / whole, percent(saved, whole), `of ${size(whole)} served`);
  showTile("request-ratio", totals.requests && totals.hits / totals.requests,
           percent(totals.hits, totals.requests), `of ${count(totals.requests)} requests`);
  showTile("fetched", totals.bytes_from_origin, size(totals.bytes_from_origin), "over the uplink");
  showTile("tunnelled", totals.bytes_tunnelled, size(totals.bytes_tunnelled),
           "relayed, never cached");
  showTile("disk", status.bytes_stored, size(status.bytes_stored),
           `of ${size(status.cache_size)}; files: ${count(status.objects)}`);
}

// `columns` maps each heading to a function from an item to its text.
function showTable(id, items, ifEmpty, columns) {
  const table = byId(id);
  const addRow = (tag, texts) => table.insertRow().append(
    ...texts.map(textContent => Object.assign(document.createElement(tag), {textContent})));

  // Redrawing would drop a selection that someone is about to copy.
  const selection = getSelection();
  if (!selection.isCollapsed && table.contains(selection.anchorNode))
    return;
  table.replaceChildren();
  if (!items.length) {
    addRow("td", [ifEmpty]);
    table.rows[0].cells[0].className = "empty";
    return;
  }
  addRow("th", Object.keys(columns));
  for (const item of items)
    addRow("td", Object.values(columns).map(text => text(item)));
}

function showTables({rules, reasons, files, transfers, counters, status, totals}) {
  const traffic = {Requests: item => count(item.requests), Served: item => size(item.bytes)};
  const savings = {...traffic, Saved: item => size(item.bytes_saved)};
  const amount = (name, value) =>
    value === undefined ? "" : name.includes("bytes") ? size(value) : count(value);

  showTable("rules", rules, "Nothing has been served yet.", {
    Rule: item => item.name || "(no rule)", ...savings,
    Ratio: item => percent(item.bytes_saved, item.bytes),
  });
  showTable("reasons", reasons, "Nothing has been passed over.",
            {Reason: item => item.name, ...traffic});
  showTable("files", files, "No file has been served twice yet.",
            {URL: item => item.name, Hits: traffic.Requests, Saved: savings.Saved});
  showTable("transfers", transfers, "None at the moment.", {
    URL: item => item.url,
    Result: item => item.result ?? "",
    Sent: item => size(item.bytes) + (item.size ? ` of ${size(item.size)}` : ""),
    Rate: item => bitRate(8 * item.rate),
  });
  showTable("counters", Object.entries(counters), "", {
    Meaning: ([, help]) => help,
    Name: ([name]) => name,
    "This run": ([name]) => amount(name, status[name]),
    "All runs": ([name]) => amount(name, totals[name]),
  });
}

function showCluster({cluster, status}) {
  byId("cluster").hidden = !cluster;
  if (!cluster)
    return;
  byId("cluster").querySelector("p").textContent = cluster.directory.trouble ??
    `Placement ${cluster.placement}. In this run, ${size(status.bytes_from_peers)} came from ` +
    `peers and ${size(status.bytes_to_peers)} went to them.`;
  showTable("peers", cluster.peers, "None is known yet.", {
    Node: item => item.name,
    State: item => item.trouble ?? item.state,
    Stored: item => `${size(item.bytes_stored)} of ${size(item.cache_size)}`,
    Received: item => size(item.bytes_received),
  });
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
  byId("about").textContent = `Version ${report.status.version}, policy ${report.status.policy}. ` +
                              `Totals since ${moment(report.since)}.`;
  showTiles(report);
  showSpans(report);
  showChart(report);
  showTables(report);
  showCluster(report);
}

async function refresh() {
  const trouble = byId("trouble");
  try {
    if (!latest || !document.hidden)
      show(await (await fetch("status.json")).json());
    trouble.hidden = true;
  } catch (error) {
    trouble.textContent = `No news from lfcd: ${error.message}`;
    trouble.hidden = false;
  }
  setTimeout(refresh, REFRESH_MS);
}

addEventListener("resize", () => latest && showChart(latest));
refresh();
