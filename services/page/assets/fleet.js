// The fleet view: which batteries need attention, and why.

const PAGE_ROWS = 50;
const COLUMNS = [
  { title: "Status", sort: "attention" },
  { title: "Battery", sort: "battery_id" },
  { title: "Why" },
  { title: "Health", sort: "soh", help: "State of health: usable capacity against new" },
  { title: "Rank", help: "By health, among batteries of its type; 1 is the best" },
  { title: "Resistance", sort: "resistance_ratio", help: "Against a new battery" },
  { title: "Charge", sort: "soc", help: "State of charge" },
  { title: "Last data", sort: "last_seen", help: "Against the fleet's latest data" },
];
// Kept outside the view, so that coming back from a battery finds the list as it was left.
const filters = { search: "", status: "", silent: "", battery_type: "", sort: "attention", descending: false };
let offset = 0;

function fleetView(source, refresh) {
  const choose = (changes) => {
    Object.assign(filters, changes);
    offset = 0;
    refresh();
  };
  const turnTo = (row) => () => {
    offset = row;
    refresh();
  };
  const [headline, tiles, spread] = [el("div"), el("div.filters"), el("figure.spread")];
  const [head, rows, pager] = [el("tr"), el("tbody"), el("div.pager")];
  const search = el("input", {
    type: "search",
    placeholder: "Find a battery",
    "aria-label": "Find a battery",
    value: filters.search,
    oninput: () => choose({ search: search.value.trim() }),
  });
  const types = el("select", { "aria-label": "Battery type", onchange: () => choose({ battery_type: types.value }) });
  const download = source.csv && el("button", { onclick: () => saveCsv(source) }, "Export CSV");
  const node = el(
    "div",
    null,
    el("section.overview", null, el("div", null, headline, tiles), spread),
    el(
      "section.card.list",
      null,
      el("div.toolbar", null, search, types, download),
      el("table.batteries", null, el("thead", null, head), rows),
      pager,
    ),
  );

  function draw(fleet, { total, batteries }) {
    if (offset && offset >= total) return turnTo(0)();
    fill(headline, fleetHeadline(fleet, source));
    fill(tiles, statusFilters(fleet, choose));
    fill(spread, healthSpread(fleet));
    fill(types, ["", ...fleet.battery_types].map((type) => el("option", { value: type }, type || "All types")));
    types.value = filters.battery_type;
    fill(head, COLUMNS.map((column) => columnHead(column, choose)));
    fill(rows, batteries.map((battery) => batteryRow(battery, fleet)));
    const last = offset + batteries.length;
    fill(
      pager,
      el("span.muted", null, total ? `${count(offset + 1)}–${count(last)} of ${count(total)}` : "No batteries to show"),
      offset > 0 && el("button", { "data-key": "back", onclick: () => turnTo(offset - PAGE_ROWS)() }, "Previous"),
      last < total && el("button", { "data-key": "on", onclick: () => turnTo(offset + PAGE_ROWS)() }, "Next"),
    );
  }
  return { node, draw, load: () => source.batteries({ ...filters, offset, limit: PAGE_ROWS }) };
}

function fleetHeadline(fleet, source) {
  const needy = fleet.by_status.critical + fleet.by_status.warning;
  const all = `${count(fleet.batteries)} ${fleet.batteries === 1 ? "battery" : "batteries"}`;
  let title = needy ? `${count(needy)} of ${all} ${needy === 1 ? "needs" : "need"} attention` : `No warnings on ${all}`;
  if (!fleet.batteries) title = source.live ? "Waiting for the first battery" : "No batteries in this replay";
  const cut = source.listed < fleet.batteries ? ` This report lists the worst ${count(source.listed)}.` : "";
  const note = fleet.median_soh == null ? "Health is not known yet." : `Median health is ${percent(fleet.median_soh, 1)}.`;
  const gaps = [fleet.silent && `${count(fleet.silent)} silent`, fleet.stalled && `${count(fleet.stalled)} kept from learning`];
  const unseen = gaps.filter(Boolean).join(" and ");
  if (unseen && !needy) title += `, but ${unseen}`;
  return [el("h1", null, title), el("p.muted", null, (unseen && needy ? `Also ${unseen}. ` : "") + note + cut)];
}

function statusFilters(fleet, choose) {
  const counts = { ...fleet.by_status, silent: fleet.silent };
  const isChosen = (name) => (name === "silent" ? Boolean(filters.silent) : filters.status === name);
  const toggle = (name) => () => {
    const chosen = name === "silent" ? { silent: true } : { status: name };
    choose({ status: "", silent: "", ...(isChosen(name) ? {} : chosen) });
  };
  return Object.entries(counts).map(([name, number]) =>
    el(
      `button.tile.${number ? name : "none"}`,
      { "aria-pressed": isChosen(name), "data-key": name, onclick: toggle(name) },
      el("span.label", null, sentence(name)),
      el("strong", null, count(number)),
    ),
  );
}

function healthSpread({ soh_bands: bands }) {
  const most = Math.max(1, ...bands.map((band) => band.batteries));
  const points = (band) => Math.round(100 * band.start);
  const columns = bands.map((band, index) =>
    el(
      "div",
      null,
      el("span", null, band.batteries ? count(band.batteries) : ""),
      el("i", { style: `height:${(64 * band.batteries) / most}px` }),
      el("span.muted", null, index ? `${points(band)}+` : `<${points(bands[1])}`),
    ),
  );
  return [el("figcaption.label", null, "Batteries by health, %"), el("div.columns", null, columns)];
}

function columnHead({ title, sort, help }, choose) {
  const order = filters.sort !== sort ? null : filters.descending ? "descending" : "ascending";
  const onclick = () => choose({ sort, descending: filters.sort === sort && !filters.descending });
  const label = sort ? el("button", { "data-key": sort, onclick }, title) : title;
  return el("th", { scope: "col", "aria-sort": order, title: help, class: sort ? null : "fixed" }, label);
}

function reason(battery) {
  const [worst, ...others] = battery.active_alerts;
  if (!worst) return unwatched(battery);
  const titles = [...new Set(others.map(alertTitle))].filter((title) => title !== alertTitle(worst));
  const also = titles.length ? ` · also ${titles.join(", ")}` : "";
  // The message has the figures of its own day, which may not be the row's.
  const when = el("small", null, ` · ${day(worst.timestamp)}${worst.late ? ", reported late" : ""}`);
  return [el("b", null, alertTitle(worst)), when, also, el("span.message", null, worst.message)];
}

// With no alert, a battery may still be one that nothing is known of.
function unwatched({ silent, hindrance, status, last_seen: seen }) {
  if (silent) return [el("b", null, "No data"), el("span.message", null, `Nothing is known of it since ${minute(seen)}.`)];
  if (hindrance) return [el("b", null, hindranceTitle(hindrance)), el("span.message", null, hindrance.message)];
  return status === "learning" && el("span.muted", null, "Needs more use before its health is known");
}

function batteryRow(battery, fleet) {
  const { battery_id: id, soh, soc } = battery;
  const meter = (share, level) =>
    share != null && el("span.meter", null, el(`i.${level}`, { style: `width:${100 * Math.min(share, 1)}%` }));
  const cell = (label, ...children) => el("td.number", { "data-label": label }, children);
  return el(
    "tr",
    null,
    el("td.status", null, statusPills(battery)),
    el(
      "td.name",
      null,
      el("a", { href: `#battery=${encodeURIComponent(id)}`, "data-key": id }, id),
      el("span.muted", null, battery.battery_type),
    ),
    el("td.why", null, reason(battery)),
    cell("Health", el("b", null, percent(soh, 1)), " ", el("small", null, plusMinus(battery.soh_std)), meter(soh, "health")),
    cell("Rank", rank(battery)),
    cell("Resistance", againstNew(battery.resistance_ratio)),
    cell("Charge", percent(soc), meter(soc, "charge")),
    el("td.seen.muted", { title: minute(battery.last_seen) }, timeBefore(battery.last_seen, fleet.last_seen)),
  );
}

async function saveCsv(source) {
  const href = URL.createObjectURL(await source.csv(filters));
  el("a", { href, download: "batteries.csv" }).click();
  URL.revokeObjectURL(href);
}
