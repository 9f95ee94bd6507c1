// The whole recording on one time line: its curves, and a row for each kind of event.

// The drawings are this wide and high in their own units, and are stretched to fit.
const UNITS = 1000;
const TICK_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400, 604800];
// In pixels: the room that a tick's text needs, and how near to an event a click counts as on it.
const TICK_ROOM = 70;
const EVENT_REACH = 14;

function stretched(...shapes) {
  return shape("svg", { viewBox: `0 0 ${UNITS} ${UNITS}`, preserveAspectRatio: "none" }, ...shapes);
}

function trackRow(track) {
  const [lowest, highest] = track.limits;
  const yOf = (value) => (value === null ? NaN : (UNITS * (highest - value)) / (highest - lowest));
  const step = UNITS / track.mean.length;
  const ranges = track.high.map((high, bin) => (high === null ? "" : boxPath(bin * step, (bin + 1) * step, yOf(high), yOf(track.low[bin]))));
  const mean = linePath(track.mean.length, (bin) => (bin + 0.5) * step, (bin) => yOf(track.mean[bin]));
  const curve = stretched(shape("path", { class: "range", d: ranges.join("") }), shape("path", { class: "mean", d: mean }));
  return element("div", {}, track.name, element("div", { class: "track", "data-low": lowest, "data-high": highest }, curve));
}

function eventTitle(kind) {
  return `${kind.name} (${kind.spans.length.toLocaleString("en")})`;
}

function eventRow(kind, number, duration) {
  const bars = kind.spans.map(([from, to]) => boxPath((UNITS * from) / duration, (UNITS * to) / duration, 0, UNITS));
  const drawing = stretched(shape("path", { d: bars.join(""), fill: kind.colour, stroke: kind.colour }));
  return element("div", { class: "event-row", "data-kind": number }, eventTitle(kind), drawing);
}

class Timeline {
  constructor(box, recording) {
    Object.assign(this, { box, recording });
    const { tracks, events, duration } = recording;
    box.prepend(...tracks.map(trackRow), ...events.map((kind, number) => eventRow(kind, number, duration)));
    box.hidden = tracks.length + events.length === 0;
  }

  percent(time) {
    return `${(100 * time) / this.recording.duration}%`;
  }

  drawTicks() {
    const room = (TICK_ROOM * this.recording.duration) / this.box.clientWidth;
    const step = TICK_STEPS.find((size) => size > room) ?? room;
    const times = Array.from({ length: Math.ceil((this.recording.duration - room / 2) / step) }, (_, n) => n * step);
    const ticks = times.map((time) => element("span", { style: `left: ${this.percent(time)}` }, clock(time)));
    this.box.querySelector(".ticks").replaceChildren(...ticks);
  }

  showWindow(from, to) {
    this.box.querySelector(".window").style = `left: ${this.percent(from)}; width: ${this.percent(to - from)}`;
  }

  timeAt(event) {
    const { x, width } = this.box.getBoundingClientRect();
    return ((event.x - x) / width) * this.recording.duration;
  }

  // In a day, a run of three beats is far narrower than a pixel. So a click near an event counts as on it.
  eventAt(event) {
    const kind = event.target.closest("[data-kind]")?.dataset.kind;
    const time = this.timeAt(event);
    const reach = (EVENT_REACH * this.recording.duration) / this.box.clientWidth;
    const distance = ([from, to]) => Math.max(from - time, time - to, 0);
    const near = (this.recording.events[kind]?.spans ?? []).filter((span) => distance(span) < reach);
    const [span] = near.sort((a, b) => distance(a) - distance(b));
    return span ? { kind, time: span[0] } : null;
  }
}
