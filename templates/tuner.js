// The tuner's plots (see tuner/charts.py). `figure` of report.js builds each, and this adds the parts that move.
const setData = (source, data) => source.setv({data}, {check_eq: false})

function tunerPlot(panel, onBox) {
  const plot = figure(panel, {height: 260})
  const start = plot.renderers.find(({glyph}) => glyph.type == "MultiLine")
  const {xs, line_color} = panel.glyphs.multi_line
  const lines = new Bokeh.ColumnDataSource({name: "lines", data: {xs, ys: xs.map(() => []), line_color}})
  const region = new Bokeh.ColumnDataSource({data: {x: [], y: []}})
  // Bokeh repaints the overlay without the rest of the plot, which keeps a slider quick.
  plot.multi_line({
    source: lines, xs: {field: "xs"}, ys: {field: "ys"}, line_color: {field: "line_color"}, line_width: 1.5, level: "overlay",
  })
  plot.scatter({source: region, x: {field: "x"}, y: {field: "y"}, size: 7, fill_color: "#c62828", fill_alpha: 0.45, line_color: null})
  const box = new Bokeh.BoxSelectTool({renderers: [], description: "Choose a region to fit"})
  plot.add_tools(box)
  plot.toolbar.active_drag = box
  plot.on_event("selectiongeometry", ({final, geometry}) => final && geometry.type == "rect" && onBox(geometry))
  return {plot, start, lines, region}
}

// `charts` has a row for each plot, `box` tells the server of a dragged box, and `compare` is a checkbox.
function followCharts(charts, box, compare) {
  const grid = document.getElementById("charts")
  let shown = [], drawn = {}

  function rebuild({panel: panels, columns}) {
    empty(grid)
    grid.style.gridTemplateColumns = `repeat(${columns[0] ?? 1}, minmax(0, 1fr))`
    // The time makes it news to the server, even if the box is the same as the last.
    shown = panels.map((panel, plot) => tunerPlot(panel, ({x0, x1, y0, y1}) =>
      setData(box, {plot: [plot], x: [[x0, x1]], y: [[y0, y1]], time: [Date.now()]})))
    for (const {plot} of shown) {
      const cell = add(grid, "div")
      Bokeh.Plotting.show([plot], cell).then((shownViews) => views.set(cell, shownViews))
    }
  }

  // A column that the server did not send again is still the same object.
  function update() {
    const {data} = charts
    if (data.panel !== drawn.panel) rebuild(data)
    shown.forEach(({start, lines, region}, i) => {
      if (data.ys !== drawn.ys) setData(lines, {...lines.data, ys: data.ys[i]})
      if (data.region !== drawn.region) setData(region, data.region[i])
      start.visible = compare.active
    })
    drawn = {...data}
  }

  charts.properties.data.change.connect(update)
  compare.properties.active.change.connect(update)
  update()
}
