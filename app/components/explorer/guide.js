export function render({model, el}) {
  el.innerHTML = `<p class="equations" role="group" aria-label="The model"></p><p class="hint"></p>`
  for (const name of ["equations", "hint"]) {
    const show = () => { el.querySelector(`.${name}`).innerHTML = model[name] }
    model.on(name, show)
    show()
  }
}
