const base64Of = (file) => new Promise((done) => {
  const reader = new FileReader()
  reader.onloadend = () => done((reader.result ?? "").split(",")[1] ?? "")
  reader.readAsDataURL(file)
})

export function render({model, el}) {
  const button = el.appendChild(document.createElement("button"))
  button.onclick = () => model.send_msg({})
  if (model.accept) {
    const picker = el.appendChild(document.createElement("input"))
    Object.assign(picker, {type: "file", multiple: true, hidden: true, accept: model.accept})
    button.onclick = () => picker.click()
    picker.onchange = async () => {
      const chosen = [...picker.files]
      const size = chosen.reduce((sum, file) => sum + file.size, 0)
      const read = async (file) => [file.name, await base64Of(file)]
      const files = size > model.limit ? [] : await Promise.all(chosen.map(read))
      picker.value = ""
      if (chosen.length) model.send_msg({files, size})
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
