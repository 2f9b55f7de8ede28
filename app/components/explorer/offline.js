const slider = document.querySelector("input")
if (matchMedia("(prefers-color-scheme: dark)").matches) document.documentElement.dataset.theme = "dark"

function show() {
  for (const part of document.querySelectorAll("[data-frame]")) part.hidden = part.dataset.frame !== slider.value
  // Bokeh builds its figures a moment after the page has loaded.
  const replay = Bokeh.documents[0]?.is_idle && Bokeh.documents[0].get_model_by_name("replay")
  if (!replay) return setTimeout(show, 50)
  const {changing, frames} = replay.args
  changing.forEach(([model, name], index) => model.setv({[name]: frames[slider.value][index]}))
  document.documentElement.dataset.shown = slider.value
}
slider.oninput = show
show()
