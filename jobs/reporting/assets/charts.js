// Time charts on uPlot. Those of one Timeline share their cursor and their zoom.

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const CHART_FONT = "11px system-ui, sans-serif";
const SPANS = { "1M": 31, "6M": 183, "1Y": 366, "3Y": 1096, "10Y": 3653 };
const plots = new Set();

const resizer = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    const { plot } = target;
    if (contentRect.width && contentRect.width !== plot.width) {
      plot.setSize({ width: contentRect.width, height: plot.height });
    }
  }
});
matchMedia("(prefers-color-scheme: dark)").onchange = () => plots.forEach((plot) => plot.redraw());

function mount(options, data) {
  const holder = el("div.chart");
  holder.plot = new uPlot({ width: 600, ...options }, data, holder);
  plots.add(holder.plot);
  resizer.observe(holder);
  return holder;
}

// As fill, for content with charts. The old ones go later, since a new chart is made before it is attached.
function fillWithCharts(node, ...content) {
  fill(node, content);
  setTimeout(dropDetachedCharts);
}

function dropDetachedCharts() {
  for (const plot of plots) {
    if (plot.root.isConnected) continue;
    resizer.unobserve(plot.root.parentNode);
    plots.delete(plot);
    plot.destroy();
  }
}

function axis(more) {
  const grid = { stroke: colour("grid"), width: 1 };
  return { stroke: colour("muted"), font: CHART_FONT, ticks: { show: false }, grid, ...more };
}

const percentTicks = (_, ticks) => ticks.map((tick) => significant(tick * 100, 5) + "%");
const numberTicks = (_, ticks) => ticks.map((tick) => (tick == null ? "" : significant(tick)));
// For each size of step: uPlot's label, and what it adds when the year changes.
const DATE_TICKS = [
  [365 * DAY, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * DAY, "{MMM}", "{MMM} {YYYY}", null, null, null, null, null, 0],
  [1, "{D} {MMM}", "{D} {MMM} {YY}", null, null, null, null, null, 0],
];
const DATE_STEPS = [1, 2, 7, 15, 30, 60, 90, 365, 730, 1825, 3650, 9125].map((days) => days * DAY);

// Round numbers at about equal ratios, however narrow the range.
function logarithmicTicks(plot, _, min, max) {
  const ratio = (max / min) ** (1 / 5);
  const digits = ratio > 1.45 ? 1 : ratio > 1.08 ? 2 : 3;
  const ticks = [0.5, 1.5, 2.5, 3.5, 4.5].map((step) => Number((min * ratio ** step).toPrecision(digits)));
  return [...new Set(ticks)].filter((tick) => tick >= min && tick <= max);
}

class Timeline {
  constructor(times) {
    this.times = times;
    this.whole = times.length > 1 ? [times[0], times.at(-1)] : [times[0] - DAY, times[0] + DAY];
    this.range = this.whole;
    this.plots = [];
    this.listeners = [];
  }

  zoom(from, to) {
    const range = [Math.max(from, this.whole[0]), Math.min(to, this.whole[1])];
    if (!(range[1] - range[0] >= DAY)) return;
    this.range = range;
    for (const plot of this.plots) if (plots.has(plot)) plot.setScale("x", { min: range[0], max: range[1] });
    this.listeners.forEach((listener) => listener());
  }

  buttons() {
    const [first, last] = this.whole;
    const starts = Object.entries(SPANS).map(([label, days]) => [label, last - days * DAY]);
    const spans = [...starts.filter(([, from]) => from > first), ["All", first]];
    const buttons = spans.map(([label, from]) =>
      el("button", { onclick: () => this.zoom(from, last) }, label),
    );
    const mark = () =>
      buttons.forEach((button, at) => {
        button.ariaPressed = this.range[0] === spans[at][1] && this.range[1] === last;
      });
    this.listeners.push(mark);
    mark();
    return el("div.segments", buttons);
  }

  // A line is {label, values, stroke, fill?, dash?, stepped?}. Off the chart, the legend shows the last day in view.
  chart(lines, { height, format, ticks = numberTicks, scale = {} }) {
    const shown = (values) => (plot, value, _, at) => format(values[at ?? this.lastInView()]);
    const zoomToSelection = (plot) => {
      const { left, width } = plot.select;
      plot.setSelect({ width: 0, height: 0 }, false);
      if (width > 4) this.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    };
    const options = {
      height,
      padding: [10, 22, 0, 0],
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      scales: { x: { min: this.range[0], max: this.range[1] }, y: scale },
      axes: [
        axis({ values: DATE_TICKS, incrs: DATE_STEPS, space: 56, size: 28, grid: { show: false } }),
        axis({
          values: ticks,
          size: 58,
          ...(scale.distr && { splits: logarithmicTicks, filter: (_, all) => all }),
        }),
      ],
      cursor: {
        y: false,
        sync: { key: "time", filters: { pub: (type) => ["mousemove", "mouseleave"].includes(type) } },
        drag: { setScale: false },
        bind: { dblclick: () => () => this.zoom(...this.whole) },
      },
      hooks: { setSelect: [zoomToSelection], setScale: [(plot) => plot.setLegend({ idx: null })] },
      series: [
        { label: "Date", value: (plot, value) => isoDate(value ?? this.times[this.lastInView()]) },
        ...lines.map((line) => ({
          label: line.label,
          value: shown(line.values),
          stroke: colour(line.stroke),
          fill: line.fill && colour(line.fill),
          dash: line.dash,
          width: 1.5,
          spanGaps: true,
          paths: line.stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
        })),
      ],
    };
    const holder = mount(options, [this.times, ...lines.map((line) => line.values)]);
    Object.assign(holder, { role: "figure", ariaLabel: lines.map((line) => line.label).join(" and ") });
    this.plots.push(holder.plot);
    return holder;
  }

  lastInView() {
    return Math.max(
      this.times.findLastIndex((time) => time <= this.range[1]),
      0,
    );
  }
}

// Rows of {name, weight} as horizontal bars.
function bars(rows, label = (row) => row.name) {
  const longest = Math.max(...rows.map((row) => row.weight));
  const bar = (row) => el("i", { style: `width:${(100 * row.weight) / longest || 0}%` });
  const line = (row) =>
    el("li", el("span.label", label(row)), el("span.track", bar(row)), el("b", percent(row.weight, 2)));
  return el("ol.bars", rows.map(line));
}
