// Two things that a website does and Streamlit does not. Only the browser can do them.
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
}
