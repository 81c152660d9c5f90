// Elements and number formats. Strings become text nodes: nothing here parses HTML.

function el(spec, ...content) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes.filter(Boolean));
  for (const item of content.flat(Infinity)) {
    if (item == null || item === false) continue;
    if (item.constructor === Object) Object.assign(node, item);
    else node.append(item);
  }
  return node;
}

function fill(node, ...content) {
  node.replaceChildren(...el("div", content).childNodes);
}

const unpacked = new Map();

function unpack(id) {
  if (!unpacked.has(id)) {
    const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    unpacked.set(id, new Response(stream).json());
  }
  return unpacked.get(id);
}

const DAY = 86400;
const BLANK = "–";
const formatters = new Map();

function number(value, decimals = 0) {
  if (value == null || !Number.isFinite(value)) return BLANK;
  if (!formatters.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formatters.set(decimals, new Intl.NumberFormat("en-US", { ...digits, signDisplay: "negative" }));
  }
  return formatters.get(decimals).format(value).replace("-", "−");
}

const percent = (value, decimals = 1) => (value == null ? BLANK : number(value * 100, decimals) + "%");
const signed = (value, text) => (value > 0 ? "+" : "") + text;
const basisPoints = (value) => (value == null ? BLANK : signed(value, number(value, 2)) + " bp");
const isoDate = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 10);
const words = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
const counted = (count, noun, nouns = noun + "s") => `${number(count)} ${count === 1 ? noun : nouns}`;

function significant(value, digits = 7) {
  if (value == null) return BLANK;
  const notation = Math.abs(value) >= 1e6 ? "compact" : "standard";
  return value.toLocaleString("en-US", { notation, maximumSignificantDigits: digits }).replace("-", "−");
}

const FIGURES = {
  total_return: { label: "Overall return" },
  annual_return: { label: "Return a year", short: "Return p.a.", help: "Compound annual growth" },
  volatility: { label: "Volatility", short: "Vol.", help: "Of daily returns, over a year of 252 sessions" },
  max_drawdown: { label: "Deepest drawdown", short: "Drawdown", help: "The largest fall from a peak" },
  turnover: { label: "Turnover a year", short: "Turnover", help: "One-way, at rebalances, a year" },
  largest_weight: { label: "Largest weight", help: "At any rebalance" },
  tracking_error: { label: "Tracking error", help: "To the base index" },
};

function card(title, controls, ...content) {
  return el("section.card", el("header", el("h3", title), el("div.controls", controls)), content);
}

const note = (...text) => el("p.note", text);
const tag = (text, kind = "") => el(`span.tag.${kind}`, text);

function choice(label, options, chosen, onChoose) {
  const items = options.map(([value, text]) => el("option", { value, selected: value === chosen }, text));
  return el(
    "label.choice",
    label,
    el("select", { onchange: (event) => onChoose(event.target.value) }, items),
  );
}

// A column is [header, row => content, class].
function table(columns, rows) {
  const head = el(
    "tr",
    columns.map(([header, , kind = ""]) => el(`th.${kind}`, header)),
  );
  const body = rows.map((row) =>
    el(
      "tr",
      columns.map(([, cell, kind = ""]) => el(`td.${kind}`, cell(row))),
    ),
  );
  return el("div.scroll", { tabIndex: 0 }, el("table", el("thead", head), el("tbody", body)));
}

const plainColumn = (key) => [words(key), (row) => row[key], "whole"];

function abridged(list, which, file) {
  const shown = `These are the ${which} ${number(list.rows.length)} of ${number(list.count)}.`;
  return list.count > list.rows.length && note(`${shown} The rest are in ${file}.`);
}
