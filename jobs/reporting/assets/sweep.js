// A sweep's variants as a scatter plot. It follows the table's search, and a click chooses a variant.

const PICK_RADIUS = 14;
const CATEGORY_COLOURS = ["#2f6fde", "#e08a1e", "#1a9e77", "#cf4a7c", "#8659d6", "#8a8f3a"];

const settingOf = (row, key) => row.keys[key] ?? row[key];
const ramp = (share) => `hsl(${255 - 215 * share} 68% ${48 - 8 * Math.sin(Math.PI * share)}%)`;

// A colour for each value of one key, and the few values that the legend names.
function colouring(rows, key) {
  const values = [...new Set(rows.map((row) => settingOf(row, key)))];
  if (values.every((value) => typeof value === "number")) values.sort((a, b) => a - b);
  const few = values.length <= CATEGORY_COLOURS.length;
  const colours = new Map(
    values.map((value, at) => [value, few ? CATEGORY_COLOURS[at] : ramp(at / (values.length - 1))]),
  );
  const named = few
    ? values
    : [0, 0.25, 0.5, 0.75, 1].map((share) => values[Math.round(share * (values.length - 1))]);
  return { colours, named };
}

function scatter(list, view) {
  const rows = list.found.filter((row) => row[view.x] != null && row[view.y] != null);
  if (!rows.length) return note("No variant has both figures.");
  rows.sort((a, b) => a[view.x] - b[view.x]);
  const { colours, named } = colouring(list.rows, view.key);
  const readout = el("p.note.readout", "Point at a variant to see it, and click to choose it.");
  const place = (plot, row, inCanvas) => [
    plot.valToPos(row[view.x], "x", inCanvas),
    plot.valToPos(row[view.y], "y", inCanvas),
  ];

  const draw = (plot) => {
    const { ctx } = plot;
    const { left, top, width, height } = plot.bbox;
    const dot = (row, radius) => {
      ctx.beginPath();
      ctx.arc(...place(plot, row, true), radius * devicePixelRatio, 0, 2 * Math.PI);
    };
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, top, width, height);
    ctx.clip();
    ctx.globalAlpha = 0.75;
    for (const row of rows) {
      dot(row, rows.length > 2000 ? 2 : 4);
      ctx.fillStyle = colours.get(settingOf(row, view.key));
      ctx.fill();
    }
    if (rows.includes(list.chosen)) {
      Object.assign(ctx, { globalAlpha: 1, strokeStyle: colour("text")(), lineWidth: 2 * devicePixelRatio });
      dot(list.chosen, 7);
      ctx.stroke();
    }
    ctx.restore();
  };
  const nearest = (plot, event) => {
    const box = plot.over.getBoundingClientRect();
    let best = { distance: PICK_RADIUS };
    for (const row of rows) {
      const [x, y] = place(plot, row, false);
      const distance = Math.hypot(box.left + x - event.clientX, box.top + y - event.clientY);
      if (distance < best.distance) best = { distance, row };
    }
    return best.row;
  };

  const padded = (_, min, max) => {
    const margin = (max - min) * 0.05 || Math.abs(max) * 0.05 || 0.01;
    return [min - margin, max + margin];
  };
  const figureAxis = (key, more) =>
    axis({ values: percentTicks, label: FIGURES[key].label, labelFont: CHART_FONT, labelSize: 18, ...more });
  const options = {
    height: 340,
    padding: [10, 12, 0, 0],
    legend: { show: false },
    cursor: { x: false, y: false, points: { show: false }, drag: { x: true, y: true, dist: 5 } },
    scales: { x: { time: false, range: padded }, y: { range: padded } },
    axes: [figureAxis(view.x, { size: 28, space: 70 }), figureAxis(view.y, { size: 54 })],
    series: [{}, { paths: () => null, points: { show: false } }],
    hooks: { draw: [draw] },
  };
  const holder = mount(options, [rows.map((row) => row[view.x]), rows.map((row) => row[view.y])]);
  const { plot } = holder;
  plot.over.addEventListener("mousemove", (event) => {
    const row = nearest(plot, event);
    plot.over.style.cursor = row ? "pointer" : "";
    if (row) readout.textContent = `${seriesName(row)}: ${keysText(row)}`;
  });
  plot.over.addEventListener("click", (event) => {
    const row = nearest(plot, event);
    if (row) list.onChoose(row);
  });
  const swatch = (value) => el("span", el("i", { style: `background:${colours.get(value)}` }), String(value));
  return [holder, el("p.swatches", named.map(swatch)), readout];
}

function sweepCard(sweep, list) {
  const view = { x: "volatility", y: "annual_return", key: sweep.axes[0] };
  const holder = el("div.scatter");
  const draw = () => fillWithCharts(holder, scatter(list, view));
  const setting = (label, options, name) =>
    choice(label, options, view[name], (value) => {
      view[name] = value;
      draw();
    });
  const figures = Object.entries(FIGURES).map(([key, { label }]) => [key, label]);
  const share = `${number(list.rows.length)} of ${number(sweep.series)}`;
  const sampled = `A random ${share} series are shown, with the extremes of each figure.`;
  list.listeners.push(draw);
  draw();
  return card(
    "Variants",
    [
      setting("Across", figures, "x"),
      setting("Up", figures, "y"),
      setting(
        "Colour",
        [...sweep.axes, "return_type", "currency"].map((key) => [key, key]),
        "key",
      ),
    ],
    holder,
    sweep.series > list.rows.length && note(sampled, " All are in summary.parquet."),
  );
}
