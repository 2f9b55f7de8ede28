// Saves all the figures of a card as one picture, laid out as on the screen.

function* plotViews(view) {
  if (view.canvas_view) {
    yield view
  } else {
    for (const child of view.child_views ?? []) if (child) yield* plotViews(child)
  }
}

const KEY_LINE = 18  // px

const asText = (text) => text.replace(/[<&]/g, (mark) => `&#${mark.charCodeAt(0)};`)

// The names in their colours, in as many lines as they need.
function keyLines(key, width) {
  const each = Math.max(1, Math.floor(width / (7 * Math.max(0, ...key.map(([name]) => name.length)) + 20)))
  const lines = []
  for (let first = 0; first < key.length; first += each) {
    lines.push(key.slice(first, first + each).map(([name, colour]) => `<tspan dx="8" fill="${colour}">● ${asText(name)}</tspan>`).join(""))
  }
  return lines
}

async function saveFigures(card, {title, key}, format) {
  const views = [...plotViews(card)].filter((view) => view.el.offsetWidth)
  if (!views.length) return
  const boxes = views.map((view) => view.el.getBoundingClientRect())
  const left = Math.min(...boxes.map((box) => box.left))
  const top = Math.min(...boxes.map((box) => box.top))
  const width = Math.max(...boxes.map((box) => box.right)) - left
  const lines = keyLines(key, width)
  const height = Math.max(...boxes.map((box) => box.bottom)) - top + KEY_LINE * lines.length
  const ground = getComputedStyle(card.el).backgroundColor

  let parts = `<rect width="100%" height="100%" fill="${ground}"/>`
  for (const [index, view] of views.entries()) {
    const shift = `translate(${boxes[index].left - left} ${boxes[index].top - top})`
    parts += `<g transform="${shift}">${view.export("svg").ctx.get_serialized_svg(true)}</g>`
  }
  lines.forEach((line, index) => {
    const y = height - KEY_LINE * (lines.length - index - 0.7)
    parts += `<text x="${width / 2}" y="${y}" text-anchor="middle" font-family="sans-serif" font-size="12">${line}</text>`
  })
  const size = `width="${width}" height="${height}"`
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size}>${parts}</svg>`
  let file = new Blob([svg], {type: "image/svg+xml"})
  if (format === "png") file = await rasterise(file, 3 * width, 3 * height)

  download(`${title.toLowerCase().replace(/[^a-z0-9]+/g, "-").replace(/^-|-$/g, "")}.${format}`, file)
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
