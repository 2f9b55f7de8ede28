const ROLES = {heading: "heading", info: "status", good: "status", warning: "alert", error: "alert"}

export function render({model}) {
  const block = document.createElement("div")
  block.className = "text"
  function show() {
    block.textContent = model.text
    block.dataset.kind = model.kind
    block.role = ROLES[model.kind] ?? null
    block.ariaLevel = model.kind === "heading" ? "2" : null
  }
  model.on(["text", "kind"], show)
  show()
  return block
}
