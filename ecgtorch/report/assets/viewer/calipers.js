// Two points on the paper, and the time and the voltage between them.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
// In seconds on the human time scale. From this length on, an interval may be that between two beats.
const SHORTEST_RR = 0.2;

class Calipers {
  constructor(sheet, reading) {
    Object.assign(this, { sheet, reading, points: [], paper: null, isOn: false });
    this.legs = [...sheet.querySelectorAll(".leg")];
    this.legs.forEach((leg, number) => this.letMove(leg.querySelector("button"), number));
  }

  letMove(handle, number) {
    let grip = null;
    // The point keeps its distance from the finger, which would otherwise hide it.
    handle.addEventListener("pointerdown", () => (grip = this.points[number]));
    const shift = (point, x, y) => {
      this.points[number] = this.paper.pointAt(this.paper.x(point.time) + x, this.paper.y(point.depth) + y);
      this.draw();
    };
    followPointer(handle, { withFinger: true, drag: (from, to) => shift(grip, to.x - from.x, to.y - from.y) });
    handle.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      shift(this.points[number], ...ARROWS[event.key]);
    });
  }

  pointOf(event) {
    const corner = this.sheet.getBoundingClientRect();
    return this.paper.pointAt(event.x - corner.x, event.y - corner.y);
  }

  turn(isOn) {
    Object.assign(this, { isOn, points: [] });
    this.draw();
  }

  add(event) {
    this.points = [...(this.points.length === 1 ? this.points : []), this.pointOf(event)];
    this.draw();
  }

  span(from, to) {
    this.points = [this.pointOf(from), this.pointOf(to)];
    this.draw();
  }

  words() {
    if (this.points.length < 2) return this.points.length ? "Now the second point." : "Click or tap two points.";
    const { timeScale } = this.paper.recording;
    const [earlier, later] = [...this.points].sort((a, b) => a.time - b.time);
    const seconds = later.time - earlier.time;
    const rise = Math.round(100 * (earlier.depth - later.depth)) / 100;
    const rate = seconds * timeScale >= SHORTEST_RR ? ` (${Math.round(60 / seconds)} per minute)` : "";
    const voltage = `${["−", "", "+"][Math.sign(rise) + 1]}${Math.abs(rise).toFixed(2)} mV`;
    return `${(1000 * seconds).toFixed(timeScale > 2 ? 1 : 0)} ms${rate}, ${voltage}`;
  }

  draw(paper = this.paper) {
    this.paper = paper;
    this.reading.textContent = this.isOn ? this.words() : "";
    this.legs.forEach((leg, number) => {
      const point = this.points[number];
      leg.hidden = !point;
      if (point) leg.style = `--x: ${paper.x(point.time)}px; --y: ${paper.y(point.depth)}px`;
    });
  }
}
