export function render({model, el}) {
  el.innerHTML = `<label class="switch"><input type="checkbox" role="switch"><span></span></label>`
  const [box, text] = el.firstChild.children
  function show() {
    text.textContent = model.label
    box.checked = model.value
  }
  box.onchange = () => { model.value = box.checked }
  model.on(["label", "value"], show)
  show()
}
