export function render({model, el}) {
  el.innerHTML = `<div class="field"><label for="box"></label><input id="box" type="text" spellcheck="false"></div>`
  const [label, box] = el.firstChild.children
  function show() {
    label.textContent = model.label
    box.value = model.value
    box.ariaInvalid = model.invalid
  }
  box.onchange = () => { model.value = box.value }
  model.on(["label", "value", "invalid"], show)
  show()
}
