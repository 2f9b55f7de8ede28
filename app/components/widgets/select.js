export function render({model, el}) {
  el.innerHTML = `<div class="field"><label for="list"></label><select id="list"></select></div>`
  const [label, list] = el.firstChild.children
  function show() {
    label.textContent = model.label
    list.replaceChildren(...model.labels.map((text) => new Option(text, text)))
    list.value = model.chosen
  }
  list.onchange = () => { model.chosen = list.value }
  model.on(["label", "labels"], show)
  model.on("chosen", () => { list.value = model.chosen })
  show()
}
