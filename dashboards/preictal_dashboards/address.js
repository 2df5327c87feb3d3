// Things that a website does and Streamlit does not. Only the browser can do them.
if (!window.keepsTheView) {
  window.keepsTheView = true;

  // One step of Back undoes one thing that the viewer did, however often the page then writes its address.
  const push = history.pushState.bind(history);
  let acted = false;
  history.pushState = (...entry) => {
    acted ? push(...entry) : history.replaceState(...entry);
    acted = false;
  };

  // The menu's links keep the view, also when they are copied or opened in a new tab.
  const follow = (event) => {
    acted ||= event.type !== "pointerover";
    const link = event.target.closest?.("a[data-testid*=Nav]");
    if (!link) return;
    link.search = location.search;
    if (event.type !== "click") return;
    event.stopPropagation();
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    if (link.href !== location.href) history.pushState({}, "", link.href);
    dispatchEvent(new PopStateEvent("popstate"));
    // A narrow screen's menus would have closed on the click that they did not get.
    link.dispatchEvent(new KeyboardEvent("keydown", { key: "Escape", bubbles: true }));
    document.querySelector("[data-testid=stSidebarCollapseButton] button")?.click();
  };
  for (const type of ["pointerover", "pointerdown", "keydown", "click"]) addEventListener(type, follow, true);

  // Streamlit ignores shortcuts while a box has the focus, so the EEG page's boxes give it up once they are used.
  const release = (event) => {
    const used = event.type === "click"
      ? event.target.closest?.("[role=option], [data-testid=stNumberInput] button")
      : event.key === "Enter" || event.key === "Escape";
    if (!used || !document.querySelector(".st-key-eeg")) return;
    setTimeout(() => document.activeElement.matches("input") && document.activeElement.blur());
  };
  for (const type of ["click", "keyup"]) addEventListener(type, release, true);
}
