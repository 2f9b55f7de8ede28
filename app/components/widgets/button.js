export function render({model, el}) {
  const button = el.appendChild(document.createElement("button"))
  button.onclick = () => model.send_msg({})
  if (model.accept) {
    const picker = el.appendChild(document.createElement("input"))
    Object.assign(picker, {type: "file", multiple: true, hidden: true, accept: model.accept})
    button.onclick = () => picker.click()
    picker.onchange = () => {
      const chosen = [...picker.files]
      picker.value = ""
      if (chosen.length) upload(model, chosen, {names: chosen.map(({name}) => name)})
    }
  }
  function show() {
    button.textContent = model.label
    button.className = model.primary ? "outlined filled" : "outlined"
  }
  model.on(["label", "primary"], show)
  model.on("msg:custom", receive)
  show()
}
