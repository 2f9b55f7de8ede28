// BokehJS asks the browser for a plot's CSS again for each tick, label and line that it paints,
// which is half the cost of a frame. The answers change only with the page's look, so keep them.
const {VisualProperties} = Bokeh.require("core/visuals/visual")
const {PlotView} = Bokeh.require("models/plots/plot_canvas")
let answers = new WeakMap()
for (const name of ["twistlab-look", "resize"]) addEventListener(name, () => { answers = new WeakMap() })

function kept(view, key, ask) {
  if (!view.el?.isConnected) return ask()
  if (!answers.has(view)) answers.set(view, new Map())
  const known = answers.get(view)
  if (!known.has(key)) known.set(key, ask())
  return known.get(key)
}

const askValue = VisualProperties.prototype._get_css_value
VisualProperties.prototype._get_css_value = function(name) {
  const {model, plot_view} = this.obj, styles = JSON.stringify(model.styles ?? {})
  const ask = () => askValue.call(this, name)
  return kept(styles === "{}" && plot_view || this.obj, this.css_prefix + name + styles, ask)
}

const askSize = Object.getOwnPropertyDescriptor(PlotView.prototype, "base_font_size").get
Object.defineProperty(PlotView.prototype, "base_font_size", {
  get() { return kept(this, "font-size", () => askSize.call(this)) },
})

// It also writes each renderer's stylesheet anew as it paints, which makes the browser restyle.
const {InlineStyleSheet} = Bokeh.require("core/dom")
const write = InlineStyleSheet.prototype._update
InlineStyleSheet.prototype._update = function(css) {
  if (css !== this.css) write.call(this, css)
}

// And it lays the whole page out again whenever a y axis's labels change width. Let it only if they
// no longer fit.
const {SideLayout} = Bokeh.require("core/layout/side_panel")
const hasChanged = SideLayout.prototype.has_size_changed
SideLayout.prototype.has_size_changed = function() {
  const fits = () => this.panel.side === "left" && this._content_size().width <= this.bbox.right
  return hasChanged.call(this) && !fits()
}

// When one card's growth shrinks the plot in the next, their parent can take note of the new size
// first, and then nothing lays the plot out.
const afterResize = PlotView.prototype.after_resize
PlotView.prototype.after_resize = function() {
  afterResize.call(this)
  const height = this.el.offsetHeight
  if (height && this.layout && Math.abs(height - this.canvas_view.bbox.height) > 1) this.compute_layout()
}

// To skip the markers outside the frame, it makes four models at each painting. Clipping is quicker.
Bokeh.require("models/glyphs/marker").MarkerView.prototype._mask_data = null

// Each glyph has four more views, for selected, muted and thinned points, which all take in every
// change. Where the server has ruled those out, one idle view stands for them.
const {GlyphRendererView} = Bokeh.require("models/renderers/glyph_renderer")
const buildGlyphView = GlyphRendererView.prototype.build_glyph_view
const IDLE = Object.fromEntries(["set_data", "set_visuals", "after_visuals", "map_data"].map((name) => [name, () => {}]))
function removeOnce() {
  this.remove = () => {}
  Object.getPrototypeOf(this).remove.call(this)
}
GlyphRendererView.prototype.build_glyph_view = async function(glyph) {
  const isPlain = this.model.nonselection_glyph === null && this.plot_view.model.lod_threshold === null
  if (!isPlain || glyph === this.model.glyph) return buildGlyphView.call(this, glyph)
  return this.idle_glyph ??= Object.assign(await buildGlyphView.call(this, glyph), IDLE, {remove: removeOnce})
}

// Glyphs and axes move an empty element to where they paint, which makes the browser restyle.
for (const {prototype} of [GlyphRendererView, Bokeh.require("models/axes/axis").AxisView]) prototype.update_position = () => {}

// Panel passes each component's script through a TypeScript compiler, and lays the whole page out
// for each one that changes size. Ours are plain JavaScript, and plots see to their own sizes.
const {ReactiveESM} = Bokeh.Panel
ReactiveESM.prototype.compile = function() { return this.esm }
ReactiveESM.prototype.default_view.prototype._after_resize = () => {}
