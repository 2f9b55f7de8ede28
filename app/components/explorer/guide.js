export function render({model, el}) {
  el.innerHTML = `<p class="equations" role="group" aria-label="The model"></p>
    <p class="pictures" role="group" aria-label="Picture"></p>
    <p class="hint"><span></span> <button></button></p>`
  const [equations, pictures, hint] = el.children
  hint.lastChild.onclick = () => model.send_msg("step")

  function offerPictures() {
    pictures.replaceChildren(...Object.entries(model.pictures).map(([value, textContent]) =>
      Object.assign(document.createElement("button"), {value, textContent, onclick: () => model.send_msg(value)})))
    show()
  }
  function show() {
    equations.innerHTML = model.equations
    for (const button of pictures.children) button.ariaPressed = button.value === model.picture
    hint.firstChild.textContent = model.hint
    Object.assign(hint.lastChild, {textContent: model.step, hidden: !model.step})
  }
  model.on("pictures", offerPictures)
  model.on(["equations", "picture", "hint", "step"], show)
  offerPictures()
}
