const LOGO = `<svg viewBox="0 0 32 32" aria-hidden="true" fill="none" stroke-width="3.4"
  stroke-linecap="round"><path d="M3 8c12 0 14 16 26 16" stroke="#e69f00"/>
  <path d="M3 24c12 0 14-16 26-16" stroke="#009e73"/></svg>`
const WITHOUT_FILE = "The link has your settings, but not your file, which stays in this browser. " +
  "To share both, use Save work."

export function render({model, el, view}) {
  const root = document.documentElement
  const page = view.parent.model.data
  const opening = new URLSearchParams(location.search)
  const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches
  let presenting = opening.get("present") === "1"

  el.innerHTML = `<a class="brand">${LOGO}<span>twistlab</span></a><nav aria-label="Pages"></nav>
    <button id="link">Copy link</button>
    <button id="present" title="Large type, no clutter">Present</button>
    <button id="dark" aria-label="Dark theme">Dark</button>
    <p class="caveat" role="status" hidden></p>`
  const [brand, nav, link, present, dark, caveat] = el.children
  brand.dataset.path = "./"
  brand.toggleAttribute("data-work")
  for (const [path, title, takesWork] of model.links) {
    const anchor = nav.appendChild(document.createElement("a"))
    anchor.textContent = title
    anchor.dataset.path = path
    anchor.toggleAttribute("data-work", takesWork)
    if (path === model.current) anchor.setAttribute("aria-current", "page")
  }

  function address(path, query) {
    const keys = new URLSearchParams(query)
    keys.delete("theme")
    keys.delete("present")
    if (page.dark_theme || prefersDark) keys.set("theme", page.dark_theme ? "dark" : "light")
    if (presenting) keys.set("present", "1")
    return path + (keys.size ? `?${keys}`.replaceAll("%2C", ",") : "")
  }

  function writeAddress() {
    history.replaceState(null, "", address(location.pathname, model.query ?? location.search))
  }

  function writeLinks() {
    const work = model.work ?? recall("work")
    for (const anchor of el.querySelectorAll("a")) {
      anchor.href = address(anchor.dataset.path, "work" in anchor.dataset ? work : "")
    }
  }

  function carryWork() {
    if (model.work !== null) remember("work", model.work)
    writeLinks()
  }

  function showModes() {
    root.dataset.theme = page.dark_theme ? "dark" : "light"
    root.toggleAttribute("data-present", presenting)
    dark.setAttribute("aria-pressed", page.dark_theme)
    present.setAttribute("aria-pressed", presenting)
    writeLinks()
    writeAddress()
    inkGlyphs(view)
    // A canvas does not notice that the page's variables have changed.
    for (const plot of plots()) plot.request_layout(true)
  }

  let hiding
  link.onclick = () => {
    copyText(location.href, link)
    caveat.hidden = !fileOf(location.search)
    caveat.textContent = caveat.hidden ? "" : WITHOUT_FILE
    clearTimeout(hiding)
    hiding = setTimeout(() => { caveat.hidden = true }, 10_000)
  }
  caveat.onclick = () => { caveat.hidden = true }
  dark.onclick = () => { page.dark_theme = !page.dark_theme }
  present.onclick = () => {
    presenting = !presenting
    showModes()
  }
  page.properties.dark_theme.change.connect(showModes)
  model.on("query", writeAddress)
  model.on("work", carryWork)
  addEventListener("twistlab-work", writeLinks)
  addEventListener("twistlab-go", ({detail}) => nav.querySelector(`[data-path="${detail}"]`).click())
  // A page that Back brings out of the browser's cache has lost its connection.
  addEventListener("pageshow", ({persisted}) => persisted && location.reload())
  carryWork()
  acknowledgeFrames(model, view)
  if (prefersDark && !opening.has("theme")) page.dark_theme = true
  if (matchMedia("(max-width: 600px)").matches) page.sidebar_open = false  // it would cover the page
  showModes()
}
