// Saves all the figures of a card as one picture, laid out as on the screen.

function* plotViews(view) {
  if (view.canvas_view) {
    if (view.el.offsetWidth) yield view
  } else {
    for (const child of view.child_views ?? []) yield* plotViews(child)
  }
}

// The figure on the screen is pixels, so a second, hidden view draws it as vectors.
async function drawAsVectors(view) {
  const plot = view.model
  const stage = document.body.appendChild(document.createElement("div"))
  const {width, height} = view.el.getBoundingClientRect()
  stage.style.cssText = `position:fixed;left:-9999px;display:flex;width:${width}px;height:${height}px`
  const backend = plot.output_backend
  const quietly = {silent: true, sync: false}
  plot.setv({output_backend: "svg"}, quietly)
  const twin = await Bokeh.require("core/build_views").build_view(plot, {parent: null})
  try {
    twin.render_to(stage)
    await twin.ready
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)))
    return twin.export("svg").ctx.get_serialized_svg(true)
  } finally {
    plot.setv({output_backend: backend}, quietly)
    twin.remove()
    stage.remove()
  }
}

async function saveFigures(card, title, format) {
  const views = [...plotViews(card)]
  if (!views.length) return
  const boxes = views.map((view) => view.el.getBoundingClientRect())
  const left = Math.min(...boxes.map((box) => box.left))
  const top = Math.min(...boxes.map((box) => box.top))
  const width = Math.max(...boxes.map((box) => box.right)) - left
  const height = Math.max(...boxes.map((box) => box.bottom)) - top
  const ground = getComputedStyle(card.el).backgroundColor

  let parts = `<rect width="100%" height="100%" fill="${ground}"/>`
  for (const [index, view] of views.entries()) {
    const shift = `translate(${boxes[index].left - left} ${boxes[index].top - top})`
    parts += `<g transform="${shift}">${await drawAsVectors(view)}</g>`
  }
  const size = `width="${width}" height="${height}"`
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size}>${parts}</svg>`
  let file = new Blob([svg], {type: "image/svg+xml"})
  if (format === "png") file = await rasterise(file, 3 * width, 3 * height)

  const link = document.createElement("a")
  link.download = `${title.toLowerCase().replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "")}.${format}`
  link.href = URL.createObjectURL(file)
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 10000)
}

async function rasterise(svg, width, height) {
  const image = new Image()
  image.src = URL.createObjectURL(svg)
  await image.decode()
  const canvas = new OffscreenCanvas(width, height)
  canvas.getContext("2d").drawImage(image, 0, 0, width, height)
  URL.revokeObjectURL(image.src)
  return canvas.convertToBlob()
}
