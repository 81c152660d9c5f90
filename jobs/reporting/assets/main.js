// The page: its header, its tabs, and the tabs that are plain lists.

const prose = (...cards) => el("div.stack.prose", cards);

function indicesTab(run) {
  const detail = el("div.stack.detail");
  const choose = async (row) => {
    list.mark(row);
    plotted?.querySelector(".chart")?.plot.redraw(false);
    const [history, members] = await Promise.all(
      [row.history, row.members].map((part) => part && unpack(part)),
    );
    if (list.chosen !== row) return;
    fillWithCharts(detail, seriesCards(row, history, members, run.series));
  };
  const list = new IndexList(run.series, choose);
  const plotted = run.sweep && sweepCard(run.sweep, list);
  if (run.series.some((row) => row.restated)) list.sortBy(1);
  if (run.series.length) choose(list.found.find((row) => row.history) ?? list.found[0]);
  return el("div.panes", list.node, el("div.stack", plotted, detail));
}

function restatementTab({ restatement, parent, policy }) {
  const { affected, changes, membership_changes: members, extended, materiality_bp: threshold } = restatement;
  const levels = [
    ["Series", seriesName],
    ["Levels", (row) => number(row.days), "number"],
    ["From", (row) => row.first, "whole"],
    ["To", (row) => row.last, "whole"],
    ["Largest change", (row) => basisPoints(row.largest_bp), "number"],
    ["On", (row) => [row.largest_on, " ", row.material && tag("Material", "alert")], "whole"],
  ];
  const inputs = [["Change", (row) => row.description]];
  const moves = ["index", "date", "security", "change"].map(plainColumn);
  return prose(
    card(
      "Changed inputs",
      null,
      note(`Against the run of ${parent.created.slice(0, 10)}, under the policy "${policy}".`),
      extended && note(`The run was extended from ${extended[0]} to ${extended[1]}.`),
      changes.count ? table(inputs, changes.rows) : note("No input changed."),
      abridged(changes, "first", "changes.parquet"),
    ),
    card(
      "Changed levels",
      null,
      affected.length
        ? [table(levels, affected), note(`A change of ${threshold} bp or more is material.`)]
        : note("No published level changed."),
    ),
    members.count > 0 &&
      card(
        "Changed members",
        null,
        table(moves, members.rows),
        abridged(members, "first", "membership_changes.parquet"),
      ),
  );
}

function warningsTab(run) {
  const group = (warnings) => {
    const places = ["index", "date", "security"].filter((key) =>
      warnings.rows.some((row) => row[key] != null),
    );
    const columns = [...places.map(plainColumn), ["Message", (row) => row.message, "reason"]];
    const title = [words(warnings.kind), " ", tag(number(warnings.count))];
    return card(title, null, table(columns, warnings.rows), abridged(warnings, "first", "warnings.parquet"));
  };
  return prose(
    run.warnings.length
      ? run.warnings.map(group)
      : note("Nothing was assumed, and nothing looked suspicious."),
  );
}

function failuresOf(run) {
  const rows = Object.entries(run.failures ?? {}).map(([index, problems]) => ({
    index,
    reason: problems.join("\n"),
  }));
  return run.sweep?.infeasible ?? { count: rows.length, rows };
}

function failuresTab(run) {
  const failures = failuresOf(run);
  const columns = [plainColumn("index"), ["Reason", (row) => row.reason, "reason"]];
  const rest = abridged(failures, "first", "summary.parquet");
  return prose(card("Not calculated", null, table(columns, failures.rows), rest));
}

function aboutTab(run) {
  const facts = [["Made", run.created], ["Hash of the inputs", run.inputs], ...Object.entries(run.versions)];
  const columns = [
    ["Item", ([name]) => name, "whole"],
    ["Value", ([, value]) => String(value)],
  ];
  const credit = note("Charts are drawn with uPlot (MIT licence).");
  return prose(card("What made this run", null, table(columns, facts), credit));
}

function heading(run) {
  if (run.sweep) return `Sweep of ${run.sweep.base}: ${counted(run.sweep.variants, "variant")}`;
  const ends = run.series.flatMap((row) => [row.first, row.last]).sort();
  const kind = run.kind === "recalc" ? "Recalculation" : "Back-cast";
  return `${kind} of ${counted(run.series.length, "series", "series")}, ${ends[0]} to ${ends.at(-1)}`;
}

function show(run) {
  const warnings = run.warnings.reduce((sum, kind) => sum + kind.count, 0);
  const failures = failuresOf(run).count;
  const tabs = [
    ["Indices", null, indicesTab],
    run.restatement && ["Restatement", tag(number(run.restatement.affected.length)), restatementTab],
    failures > 0 && ["Failures", tag(number(failures), "alert"), failuresTab],
    ["Warnings", tag(number(warnings)), warningsTab],
    ["About", null, aboutTab],
  ].filter(Boolean);
  const main = el("main");
  const panels = [];
  const open = (chosen) => {
    panels[chosen] ??= main.appendChild(tabs[chosen][2](run));
    panels.forEach((panel, at) => (panel.hidden = at !== chosen));
    buttons.forEach((button, at) => (button.ariaPressed = at === chosen));
  };
  const buttons = tabs.map(([label, count], at) =>
    el("button", { onclick: () => open(at) }, label, " ", count),
  );
  document.title = `${heading(run)} · indexcast`;
  document.body.append(
    el(
      "header.top",
      el(
        "div.title",
        el("span.brand", "indexcast"),
        el("h1", heading(run)),
        run.synthetic && tag("Synthetic data", "caution"),
      ),
      el("nav", buttons),
    ),
    el("p.disclaimer", run.synthetic && "No company, price or rate here is real. ", run.disclaimer),
    main,
  );
  open(0);
}

unpack("overview").then(show);
