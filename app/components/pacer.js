const plots = () => [...Bokeh.index.all_views()].filter((view) => view.canvas_view)

// The page's variables colour axes and legends; glyphs that are tagged "ink" are done here.
let ink = ""  // kept, since asking for it makes the browser restyle the page
function inkGlyphs(view) {
  ink ||= getComputedStyle(view.el).getPropertyValue("--tl-ink").trim()
  for (const glyph of ink ? view.model.document.all_models : []) {
    if (!glyph.tags?.includes("ink")) continue
    for (const name of ["line_color", "fill_color", "text_color"]) {
      if (name in glyph.properties) glyph.setv({[name]: {value: ink}}, {sync: false})
    }
  }
}

export function render({model, view}) {
  const tell = (name, detail) => dispatchEvent(new CustomEvent(`twistlab-${name}`, {detail}))
  const writeQuery = () => model.query === null || tell("query", model.query)
  const carry = () => tell("carry", model.work)

  function acknowledge() {
    const frame = model.frame
    inkGlyphs(view)
    const done = () => { document.documentElement.dataset.frame = model.painted = frame }
    if (document.hidden) done()
    else requestAnimationFrame(() => Promise.all(plots().map((plot) => plot.ready)).then(done))
  }

  addEventListener("twistlab-look", () => {
    ink = ""
    inkGlyphs(view)
    // A canvas does not notice that the page's variables have changed.
    for (const plot of plots()) plot.request_layout(true)
  })
  addEventListener("twistlab-figure", () => inkGlyphs(view))
  addEventListener("twistlab-drag", ({detail}) => { model.dragging = detail })
  view.model.document.on_event("connection_lost", () => tell("lost"))
  keepFrames(model, view.model.document)
  model.on("frame", acknowledge)
  model.on("query", writeQuery)
  model.on("work", carry)
  model.on("out_of_date", () => tell("out-of-date", model.out_of_date))
  model.on("subject", () => tell("subject"))
  model.on("msg:custom", (text) => tell("notice", text))
  inkGlyphs(view)
  writeQuery()
  carry()
  model.shown = true
}
