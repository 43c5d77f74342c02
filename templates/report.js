// Hands each plot to Bokeh when it comes into view (see report/interactive.py), follows links, and sorts tables.
// The tuner's page loads this too, and builds its plots with `figure`.
const {style, plots} = JSON.parse(document.getElementById("plots").textContent)
const all = (selector, within = document) => [...within.querySelectorAll(selector)]
const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties))
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))
const model = ({new: name, ...properties}) =>
  new Bokeh[name](Object.fromEntries(Object.entries(properties).map(([key, value]) => [key, value?.new ? model(value) : value])))
const revive = (_, value) => value?.floats !== undefined ? new Float32Array(bytes(value.floats).buffer) : value

function figure(panel, properties) {
  const {x, y} = panel
  const plot = Bokeh.Plotting.figure({
    ...style.figure, sizing_mode: "stretch_width", title: panel.title || null,
    x_axis_label: x.label, x_axis_type: x.scale, x_range: x.ranges[x.scale],
    y_axis_label: y.label, y_axis_type: y.scale, y_range: y.ranges[y.scale], ...properties,
  })
  plot.toolbar.setv(style.toolbar)
  plot.title?.setv(style.title)
  for (const [axis, ticks] of [[plot.xaxes[0], x.ticks[x.scale]], [plot.yaxes[0], y.ticks[y.scale]]]) {
    axis.setv({...style.axis, formatter: model(style.formatter)})
    if (ticks.length) axis.setv({
      ticker: new Bokeh.FixedTicker({ticks: ticks.map(([at]) => at)}),
      major_label_overrides: new Map(ticks.filter(([, text]) => text != null)),
    })
  }
  for (const grid of plot.grids) grid.ticker = [plot.xaxes, plot.yaxes][grid.dimension][0].ticker
  const drawn = {}
  for (const [method, data] of Object.entries(panel.glyphs)) {
    const source = new Bokeh.ColumnDataSource({data})
    const fields = Object.keys(data).filter((name) => !style.data_only.includes(name)).map((field) => [field, {field}])
    drawn[method] = plot[method]({source, ...Object.fromEntries(fields), ...style.glyphs[method]})
    const renderers = [drawn[method]], tooltips = style.tooltips[method]
    if (tooltips) plot.add_tools(new Bokeh.HoverTool({...style.hover, tooltips, renderers}))
    if (data.link?.some(Boolean)) {
      drawn[method].nonselection_glyph = drawn[method].glyph
      const callback = () => follow(data.link[source.inspected.indices[0]])
      plot.add_tools(new Bokeh.TapTool({renderers, behavior: "inspect", visible: false, callback}))
    }
  }
  const items = panel.legend.map(([value, method, index]) =>
    new Bokeh.LegendItem({label: {value}, renderers: [drawn[method]], index}))
  if (items.length) plot.add_layout(new Bokeh.Legend({...style.legend, items, location: panel.corner}))
  for (const [layout, side] of panel.layouts) plot.add_layout(model(layout), side)
  return plot
}

const views = new Map()
function empty(element) {
  for (const [cell, shown] of views) if (element.contains(cell)) {
    shown.forEach((view) => view.remove())
    views.delete(cell)
  }
  element.replaceChildren()
}

async function showPanel(cell, panel, height) {
  empty(cell)
  const {residual} = panel, main = figure(panel, {height, ...(residual && {x_axis_label: ""})})
  const strip = residual && figure(residual, {height: 120, x_range: main.x_range, x_axis_type: panel.x.scale})
  const switches = add(cell, "div", {className: "scales"})
  for (const name of ["x", "y"]) if (panel[name].ranges.log && (name == "y" || panel.x.wasLog || panel.x.scale == "log")) {
    const axis = panel[name], label = add(switches, "label", {textContent: `log ${name}`})
    add(label, "input", {type: "checkbox", checked: axis.scale == "log"}).onchange = () => {
      Object.assign(axis, {scale: axis.scale == "log" ? "linear" : "log", wasLog: true})
      showPanel(cell, panel, height)
    }
  }
  views.set(cell, await Bokeh.Plotting.show(strip ? [main, strip] : [main], add(cell, "div")))
}

const waiting = new IntersectionObserver((entries) => entries.filter((entry) => entry.isIntersecting).forEach(({target}) => {
  waiting.unobserve(target)
  target.draw()
}), {rootMargin: "200px"})

async function showPlot(place, name) {
  place.dataset.plot = name
  const stream = new Blob([bytes(plots[name])]).stream().pipeThrough(new DecompressionStream("deflate"))
  const {columns, panels} = JSON.parse(await new Response(stream).text(), revive)
  if (place.dataset.plot != name) return  // another was chosen meanwhile
  const grid = place.querySelector(".panels"), height = columns > 3 ? 250 : 290
  empty(grid)
  grid.style.setProperty("--columns", columns)
  for (const panel of panels) {
    const cell = add(grid, "div", {className: "panel", draw: () => showPanel(cell, panel, height)})
    cell.style.height = `${height + (panel.residual ? 120 : 0)}px`
    waiting.observe(cell)
  }
}

function follow(name) {
  const option = all("figure option").find((option) => option.value == name)
  const place = option?.closest("figure") ?? all("figure").find((place) => place.dataset.plot == name)
  if (option) option.selected = true
  if (option) showPlot(place, name)
  place?.scrollIntoView({block: "start"})
}

for (const place of all("figure")) {
  showPlot(place, place.dataset.plot)
  place.querySelector("select")?.addEventListener("change", ({target}) => showPlot(place, target.value))
}
for (const link of all("a[href^='#']")) link.onclick = (event) => {
  event.preventDefault()  // in a notebook's frame the address would load the notebook
  link.dataset.plot ? follow(link.dataset.plot) : document.getElementById(link.hash.slice(1)).scrollIntoView()
}

for (const table of all("table")) {
  const body = table.tBodies[0], rows = [...body.rows]
  for (const heading of all("th", table)) heading.onclick = () => {
    const sign = heading.ariaSort == "ascending" ? -1 : 1, text = (row) => row.cells[heading.cellIndex].textContent
    for (const each of all("th", table)) each.ariaSort = each != heading ? null : sign > 0 ? "ascending" : "descending"
    body.append(...rows.sort((one, other) => {
      const a = text(one), b = text(other)
      return (a == "–") - (b == "–") || sign * (isNaN(a - b) ? a.localeCompare(b, "en", {numeric: true}) : a - b)
    }))
  }
  if (rows.length > 6) {
    const filter = Object.assign(document.createElement("input"), {type: "search", placeholder: "Filter the rows"})
    table.parentNode.before(filter)
    filter.oninput = () => rows.forEach((row) => {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase()
      row.hidden = !filter.value.toLowerCase().split(/\s+/).every((word) => text.includes(word))
    })
  }
}
