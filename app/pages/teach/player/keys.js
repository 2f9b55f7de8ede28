// Keys that work wherever the focus is, unless the focused control has a use for them.
// `actions` maps a key to a function. Returns a function that stops listening.
function listenForKeys(el, actions) {
  function onKey(event) {
    const action = actions[event.key]
    if (!action || event.ctrlKey || event.metaKey || event.altKey || !el.checkVisibility()) return
    const focused = event.composedPath()[0]
    const taken = focused.matches?.("input[type=range]") ? event.key.length > 1
      : focused.matches?.("input, textarea, select")
        || (event.key === " " && focused.matches?.("button, summary"))
    // A clicker turns the page whichever control the lecturer has just used.
    if (taken && !event.key.startsWith("Page")) return
    event.preventDefault()
    action()
  }
  document.addEventListener("keydown", onKey)
  return () => document.removeEventListener("keydown", onKey)
}
