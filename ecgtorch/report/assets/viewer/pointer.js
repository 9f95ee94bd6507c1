// Tells a drag from a click.

// In pixels. A hand moves the mouse this much while it clicks.
const CLICK_SLACK = 3;

// `drag` gets the event that pressed, the latest one, and how far it has moved sideways since the one before. Unless
// `withFinger`, only a mouse drags, since a finger scrolls and zooms the page as anywhere else.
function followPointer(target, { drag, click = () => {}, withFinger = false }) {
  let pressed = null;
  let last = null;
  target.addEventListener("pointerdown", (event) => {
    [pressed, last] = [event, event];
    if (event.button === 0 && (withFinger || event.pointerType === "mouse")) target.setPointerCapture(event.pointerId);
    event.stopPropagation();
  });
  target.addEventListener("pointermove", (event) => {
    if (!target.hasPointerCapture(event.pointerId)) return;
    if (last === pressed && Math.hypot(event.x - pressed.x, event.y - pressed.y) < CLICK_SLACK) return;
    drag(pressed, event, event.x - last.x);
    last = event;
  });
  target.addEventListener("click", (event) => {
    // A click is rounded to whole pixels, and the press before it is not.
    if (pressed && last === pressed) click(pressed);
    event.stopPropagation();
  });
}
