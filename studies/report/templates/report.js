"use strict";
const one = (selector) => document.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const slider = one("#point"), source = one("#source"), zoom = one("#zoom");
const points = all("#position span").map((label) => label.dataset.points);

function show() {
  const point = points[slider.valueAsNumber];
  for (const part of all("[data-points]")) part.hidden = !part.dataset.points.split(" ").includes(point);
  for (const section of all("#ranking, #pictures")) {
    // The whole set has no picture of its own, so it shows the first item's.
    const views = all(".view", section);
    const chosen = views.find((view) => view.dataset.point === point && [view.dataset.source, "all"].includes(source.value));
    for (const view of views) view.hidden = view !== chosen;
    for (const note of all(".none", section)) note.hidden = Boolean(chosen);
    for (const copy of chosen ? all("img[data-same]:not([src])", chosen) : []) {
      copy.src = document.getElementById(copy.dataset.same).src;
    }
    // A browser allows only so many players, so those out of sight give up their files, which also stops them.
    for (const player of all("audio, video", section)) {
      const inSight = Boolean(chosen?.contains(player));
      if (inSight === player.hasAttribute("src")) continue;
      if (inSight) player.src = (document.getElementById(player.dataset.same) ?? player).dataset.src;
      else player.removeAttribute("src");
      player.load();
    }
  }
  slider.setAttribute("aria-valuetext", one("#position span:not([hidden])").textContent);
  one("#previous").disabled = slider.valueAsNumber === 0;
  one("#next").disabled = slider.valueAsNumber === points.length - 1;
}

slider.addEventListener("input", show);
source.addEventListener("change", show);
one("#previous").addEventListener("click", () => { slider.stepDown(); show(); });
one("#next").addEventListener("click", () => { slider.stepUp(); show(); });
zoom.addEventListener("click", () => zoom.close());
document.addEventListener("play", ({ target }) => {
  for (const player of all("audio, video")) if (player !== target) player.pause();
}, true);
one("main").addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLImageElement)) return;
  zoom.style.setProperty("--shape", target.naturalWidth / target.naturalHeight);
  one("#zoom img").src = target.src;
  one("#zoom img").style.imageRendering = target.closest(".gallery") ? "pixelated" : "auto";
  one("#zoom figcaption").textContent = target.alt;
  zoom.showModal();
});
show();
