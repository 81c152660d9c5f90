// One series: its figures, its levels and drawdowns, and what else it records each day.

const MOST_COMPARABLE = 500;
const FRACTIONS = ["volatility", "exposure", "hedge_impact"];

const changeInBp = (before, after) => (before ? (after / before - 1) * 1e4 : null);

function timesOf(history) {
  let day = 0;
  return history.steps.map((step) => (day += step) * DAY);
}

function drawdowns(levels) {
  let peak = 0;
  return levels.map((level) => level / (peak = Math.max(peak, level)) - 1);
}

// Each year runs from the last level of the year before.
function yearlyReturns(times, levels) {
  const ends = new Map(times.map((time, at) => [isoDate(time).slice(0, 4), levels[at]]));
  let before = levels[0];
  return [...ends].map(([year, level]) => {
    const change = level / before - 1;
    before = level;
    return { year, change };
  });
}

function summaryCard(row) {
  const tile = (label, text, help = "") => el("div", { title: help }, el("dt", label), el("dd", text));
  const tiles = Object.entries(FIGURES)
    .filter(([key]) => row[key] != null)
    .map(([key, { label, help }]) => tile(label, percent(row[key]), help));
  const facts = row.keys
    ? [keysText(row)]
    : [row.name && row.index, row.isin, row.ric, `${row.first} to ${row.last}`];
  return el(
    "section.card.summary",
    el("h2", row.name ?? row.index, " ", tag(row.return_type), tag(row.currency)),
    el(
      "p.note.facts",
      facts.filter(Boolean).map((fact) => el("span", fact)),
    ),
    el("dl.tiles", row.level != null && tile("Level", number(row.level, row.decimals)), tiles),
  );
}

function levelsCard(row, history, timeline, others) {
  const state = { logarithmic: false, rival: null };
  const holder = el("div.levels");
  const draw = () => {
    const lines = [{ label: "Level", values: history.level, stroke: "accent" }, state.rival].filter(Boolean);
    const scale = state.logarithmic ? { distr: 3, range: (_, min, max) => [min * 0.97, max * 1.03] } : {};
    const format = (level) => number(level, row.decimals ?? 2);
    fillWithCharts(holder, timeline.chart(lines, { height: 270, format, scale }));
  };
  const compare = async (at) => {
    state.rival = at ? rebased(others[at], await unpack(others[at].history), history, timeline.times) : null;
    draw();
  };
  const logarithmic = el("button", { ariaPressed: false, title: "Logarithmic scale" }, "Log");
  logarithmic.disabled = history.level.some((level) => level <= 0);
  logarithmic.onclick = () => {
    logarithmic.ariaPressed = state.logarithmic = !state.logarithmic;
    draw();
  };
  const rivals = others.flatMap((other, at) =>
    other !== row && other.history ? [[String(at), seriesName(other)]] : [],
  );
  const controls = [
    rivals.length > 0 && choice("Compare", [["", "none"], ...rivals.slice(0, MOST_COMPARABLE)], "", compare),
    el("div.segments", logarithmic),
    timeline.buttons(),
  ];
  const falls = { label: "Drawdown", values: drawdowns(history.level), stroke: "loss", fill: "loss-fill" };
  const belowZero = { range: (_, min) => [Math.min(min * 1.05, -0.001), 0] };
  draw();
  return card(
    "Level and drawdown",
    controls,
    holder,
    timeline.chart([falls], {
      height: 125,
      format: (v) => percent(v, 2),
      ticks: percentTicks,
      scale: belowZero,
    }),
    note("Drag across a chart to zoom in, and double-click to zoom out."),
  );
}

// Another series, scaled to meet this one on their first common day.
function rebased(other, otherHistory, history, times) {
  const byTime = new Map(timesOf(otherHistory).map((time, at) => [time, otherHistory.level[at]]));
  const first = times.findIndex((time) => byTime.has(time));
  const scale = history.level[first] / byTime.get(times[first]);
  const values = times.map((time) => (byTime.has(time) ? byTime.get(time) * scale : null));
  return { label: `${seriesName(other)}, rebased`, values, stroke: "second" };
}

function yearsCard(history, times) {
  const years = yearlyReturns(times, history.level);
  const cell = ({ year, change }) =>
    el(`div.${change < 0 ? "down" : "up"}`, el("dt", year), el("dd", signed(change, percent(change))));
  const span = `The first year begins on ${isoDate(times[0])}, and the last ends on ${isoDate(times.at(-1))}.`;
  return card("Return by year", null, el("dl.years", years.map(cell)), note(span));
}

function restatedCard(row, history, timeline) {
  const { before, level } = history;
  const { first, last, days, material } = row.restated;
  const differences = level.map((value, at) => changeInBp(before[at], value));
  const focus = () => timeline.zoom(Date.parse(first) / 1000 - 14 * DAY, Date.parse(last) / 1000 + 14 * DAY);
  const lines = [
    { label: "After", values: level, stroke: "accent" },
    { label: "Before", values: before, stroke: "second", dash: [5, 4] },
  ];
  return card(
    "Before and after the restatement",
    [
      material && tag("Material", "alert"),
      el("div.segments", el("button", { onclick: focus }, "Zoom to the change")),
    ],
    timeline.chart(lines, { height: 200, format: (v) => number(v, row.decimals) }),
    timeline.chart([{ label: "Difference", values: differences, stroke: "loss" }], {
      height: 115,
      format: basisPoints,
    }),
    note(`${counted(days, "level")} changed, from ${first} to ${last}.`),
  );
}

function figureChart(name, history, timeline, stroke, fill) {
  const style = FRACTIONS.includes(name)
    ? { format: (v) => percent(v, 2), ticks: percentTicks }
    : { format: significant };
  const line = {
    label: words(name),
    values: history.figures[name],
    stroke,
    fill,
    stepped: name === "divisor",
  };
  return timeline.chart([line], { height: 150, ...style });
}

function exposureCard(history, timeline) {
  return card(
    "Volatility and exposure",
    null,
    figureChart("volatility", history, timeline, "second"),
    figureChart("exposure", history, timeline, "accent", "accent-fill"),
    note("The exposure to the underlying index falls as its realised volatility rises."),
  );
}

function dailyFiguresCard(names, history, timeline) {
  const holder = el("div");
  const draw = (name) => fillWithCharts(holder, figureChart(name, history, timeline, "accent"));
  draw(names[0]);
  const options = names.map((name) => [name, words(name)]);
  return names.length > 1
    ? card("Daily figures", choice("Show", options, names[0], draw), holder)
    : card(words(names[0]), null, holder);
}

function eventsCard({ causes, events }) {
  const columns = [
    plainColumn("date"),
    ["Cause", (row) => words(row.cause), "whole"],
    plainColumn("security"),
    ["Divisor after", (row) => number(row.divisor_after, row.divisor_after < 1e6 ? 6 : 2), "number"],
    ["Change", (row) => basisPoints(changeInBp(row.divisor_before, row.divisor_after)), "number"],
  ];
  return card(
    "Divisor events",
    null,
    el(
      "p.tags",
      causes.map(([cause, count]) => tag(`${words(cause)} ${number(count)}`)),
    ),
    table(columns, events.rows),
    causes.some(([cause]) => cause === "cash_dividend") &&
      note("Ordinary dividends are counted, but not listed."),
    abridged(events, "latest", "adjustments.parquet"),
  );
}

function seriesCards(row, history, members, others) {
  if (!history) {
    return [
      summaryCard(row),
      note("Only some variants are charted here. This one's levels are in levels.parquet."),
    ];
  }
  const timeline = new Timeline(timesOf(history));
  const controlled = "exposure" in history.figures && "volatility" in history.figures;
  const rest = Object.keys(history.figures).filter(
    (name) => !(controlled && ["volatility", "exposure"].includes(name)),
  );
  return [
    summaryCard(row),
    history.before && restatedCard(row, history, timeline),
    levelsCard(row, history, timeline, others),
    controlled && exposureCard(history, timeline),
    yearsCard(history, timeline.times),
    members?.reviews.length > 0 && membersCard(members),
    rest.length > 0 && dailyFiguresCard(rest, history, timeline),
    history.causes?.length > 0 && eventsCard(history),
  ];
}
