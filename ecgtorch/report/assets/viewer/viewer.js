{% for part in ["clock", "samples", "shapes", "pointer", "paper", "printout", "calipers", "timeline"] %}
{% include "viewer/" + part + ".js" %}

{% endfor %}
// Lets the reader move through a recording. The paper scrolls as anything on a page does, and is laid anew around the
// view when that nears its edge.

const ZOOMS = [0.5, 1, 2, 4];
// Up to this many seconds, summed over the leads, a recording is drawn and printed whole.
const WHOLE_SECONDS = 160;
// Scrolling is over after so many milliseconds without a move.
const SETTLED = 150;

class Viewer {
  constructor(figure) {
    this.figure = figure;
    this.recording = JSON.parse(this.part("script").textContent);
    const { start, zoom, duration, timeScale, leads } = this.recording;
    // `eventTime` is the event that the view last went to. Near either end of the recording it cannot be centred.
    Object.assign(this, { start, zoom, eventTime: null, stretch: null, paper: null });
    this.isWhole = duration * timeScale * leads.length <= WHOLE_SECONDS;
    this.rowSeconds = 2 * blockSeconds(this.recording);
    this.scroller = this.part(".scroller");
    this.timeline = new Timeline(this.part(".timeline"), this.recording);
    this.calipers = new Calipers(this.part(".sheet"), this.part(".reading"));
    this.offerMoving();
    this.offerEvents();
    this.offerTools();
    this.offerPrinting();
    // In a folded section, the first drawing is made when that opens.
    new ResizeObserver(() => this.fit()).observe(this.part(".width"));
    this.fit();
  }

  fit() {
    if (!this.scroller.clientWidth) return;
    this.timeline.drawTicks();
    this.goTo(this.start, this.eventTime);
  }

  part(selector) {
    return this.figure.querySelector(selector);
  }

  on(selector, event, act) {
    this.part(selector).addEventListener(event, act);
  }

  get perSecond() {
    return new Paper(this.recording, 0, 0, this.zoom).perSecond;
  }

  get secondsShown() {
    return this.scroller.clientWidth / this.perSecond;
  }

  // The view, with this share of a printed row to either side.
  around(margin) {
    if (this.isWhole) return [0, this.recording.duration];
    const end = this.start + this.secondsShown + margin * this.rowSeconds;
    return [Math.max(this.start - margin * this.rowSeconds, 0), Math.min(end, this.recording.duration)];
  }

  layPaper() {
    const [from, to] = this.around(0.5);
    if (!(this.stretch?.from <= from && this.stretch.to >= to)) {
      Object.assign(this, { stretch: stretchOf(this.recording, ...this.around(1)), paper: null });
    }
    if (this.paper?.zoom !== this.zoom) this.draw();
    const left = this.paper.x(this.start);
    if (Math.abs(this.scroller.scrollLeft - left) > 0.5) this.scroller.scrollLeft = left;
    this.showPlace();
  }

  draw() {
    const { leads, levels } = this.recording;
    this.paper = new Paper(this.recording, this.stretch.from, this.stretch.to, this.zoom);
    this.part(".sheet svg").replaceWith(drawnPaper(this.paper, this.stretch));
    const names = leads.map((name, lead) => element("span", { style: `top: ${this.paper.y(levels[lead])}px` }, name));
    this.part(".names").replaceChildren(...names);
    this.calipers.draw(this.paper);
  }

  showPlace() {
    const { origin, duration, labels } = this.recording;
    const end = Math.min(this.start + this.secondsShown, duration);
    const whole = origin ? "" : ` of ${clock(Math.round(duration))}`;
    const place = `${clock(origin + this.start)} to ${clock(origin + (end < duration ? end : Math.round(end)))}${whole}.`;
    const scale = `${MM_PER_SECOND * this.recording.timeScale * this.zoom} mm/s, ${MM_PER_MV * this.zoom} mm/mV.`;
    this.part("[role=status]").textContent = labels.length ? scale : `${place} ${scale}`;
    this.timeline.showWindow(this.start, end);
  }

  moveControls(time, eventTime) {
    const latest = Math.max(this.recording.duration - this.secondsShown, 0);
    Object.assign(this, { start: Math.min(Math.max(time, 0), latest), eventTime });
    Object.assign(this.part(".position"), { max: latest, value: this.start });
    this.part(".moving").hidden = latest === 0 || this.recording.labels.length > 0;
    this.part(".earlier").disabled = this.start === 0;
    this.part(".later").disabled = this.start === latest;
    const [previous, next] = this.neighbours();
    this.part(".previous").disabled = previous === undefined;
    this.part(".next").disabled = next === undefined;
  }

  goTo(time, eventTime = null) {
    this.moveControls(time, eventTime);
    this.layPaper();
  }

  centre(time, eventTime = time) {
    this.goTo(time - this.secondsShown / 2, eventTime);
  }

  goToTyped(text) {
    const { origin, duration } = this.recording;
    const time = parsedClock(text);
    let fault = "";
    if (Number.isNaN(time)) fault = `“${text}” is no time. Write seconds, m:ss or h:mm:ss, such as 95 or 1:35.`;
    else if (time < Math.floor(origin) || time > Math.ceil(origin + duration)) {
      fault = `${text} is outside this ECG, which runs from ${clock(origin)} to ${clock(Math.round(origin + duration))}.`;
    }
    this.part("[role=alert]").textContent = fault;
    this.part(".time").setAttribute("aria-invalid", fault !== "");
    if (!fault) this.goTo(time - origin);
  }

  offerMoving() {
    let timer = 0;
    this.on(".scroller", "scroll", () => {
      const { scrollLeft, clientWidth } = this.scroller;
      if (!clientWidth || !this.paper || Math.abs(scrollLeft - this.paper.x(this.start)) < 1) return;
      this.moveControls(this.paper.pointAt(scrollLeft, 0).time, null);
      this.showPlace();
      clearTimeout(timer);
      timer = setTimeout(() => this.layPaper(), SETTLED);
    });
    this.on(".earlier", "click", () => this.goTo(this.start - 0.9 * this.secondsShown));
    this.on(".later", "click", () => this.goTo(this.start + 0.9 * this.secondsShown));
    this.on(".position", "input", (event) => this.goTo(event.target.valueAsNumber));
    this.on("form", "submit", (event) => {
      event.preventDefault();
      this.goToTyped(this.part(".time").value.trim());
    });
  }

  neighbours() {
    const here = this.eventTime ?? this.start;
    const times = (this.recording.events[this.part("select").selectedIndex]?.spans ?? []).map(([from]) => from);
    const clearance = this.eventTime === null ? 0 : this.secondsShown / 2;
    return [times.findLast((time) => time < here - clearance), times.find((time) => time >= here + clearance)];
  }

  offerEvents() {
    this.recording.events.forEach((kind) => this.part("select").add(new Option(eventTitle(kind))));
    this.part(".events").hidden = this.recording.events.length === 0;
    this.on("select", "change", () => this.goTo(this.start));
    this.on(".previous", "click", () => this.centre(this.neighbours()[0]));
    this.on(".next", "click", () => this.centre(this.neighbours()[1]));
    const follow = (event) => this.centre(this.timeline.timeAt(event), null);
    followPointer(this.part(".timeline"), {
      drag: (_, event) => follow(event),
      click: (event) => {
        const found = this.timeline.eventAt(event);
        if (!found) return follow(event);
        this.part("select").selectedIndex = found.kind;
        this.centre(found.time);
      },
    });
  }

  // The calipers' first point stays where it is on the screen, or else the middle of the view.
  zoomBy(steps) {
    const [before, corner] = [this.paper, this.part(".sheet").getBoundingClientRect()];
    const middle = before.pointAt(before.x(this.start + this.secondsShown / 2), corner.y < 0 ? innerHeight / 2 - corner.y : before.head);
    const isInView = ({ time }) => time > this.start && time < this.start + this.secondsShown;
    const { time, depth } = this.calipers.points.find(isInView) ?? middle;
    const share = (time - this.start) / this.secondsShown;
    const number = ZOOMS.indexOf(this.zoom) + steps;
    this.zoom = ZOOMS[number];
    this.part(".smaller").disabled = number === 0;
    this.part(".larger").disabled = number === ZOOMS.length - 1;
    this.draw();
    scrollBy(0, this.part(".sheet").getBoundingClientRect().y + this.paper.y(depth) - corner.y - before.y(depth));
    this.goTo(time - share * this.secondsShown);
  }

  offerTools() {
    const { calipers } = this;
    this.on(".smaller", "click", () => this.zoomBy(-1));
    this.on(".larger", "click", () => this.zoomBy(1));
    this.on(".measures", "change", (event) => calipers.turn(event.target.checked));
    // A pinch moves the window over the page, which the lead names then follow.
    visualViewport.addEventListener("scroll", () => {
      const hidden = visualViewport.offsetLeft - this.part(".view").offsetLeft;
      this.part(".names").style.left = `${Math.max(hidden, 0)}px`;
    });
    followPointer(this.part(".sheet"), {
      drag: (from, to, step) => (calipers.isOn ? calipers.span(from, to) : this.goTo(this.start - step / this.perSecond)),
      click: (event) => calipers.isOn && calipers.add(event),
    });
  }

  offerPrinting() {
    const layOut = () => {
      const { duration } = this.recording;
      const from = this.isWhole ? 0 : Math.max(Math.min(this.start, duration - this.rowSeconds), 0);
      const to = this.isWhole ? duration : Math.min(from + this.rowSeconds, duration);
      this.part(".printout").replaceChildren(...printoutOf(this.recording, from, to));
    };
    addEventListener("beforeprint", layOut);
    matchMedia("print").addEventListener("change", layOut);
    addEventListener("afterprint", () => this.figure.classList.remove("printed-alone"));
    this.on(".print", "click", () => {
      this.figure.classList.add("printed-alone");
      print();
    });
  }
}

const viewers = [...document.querySelectorAll(".viewer")].map((figure) => new Viewer(figure));

// A link such as #at=452.5 moves the viewer above it to that second.
document.addEventListener("click", (event) => {
  const link = event.target.closest('a[href^="#at="]');
  if (!link) return;
  event.preventDefault();
  const viewer = viewers.findLast(({ figure }) => figure.compareDocumentPosition(link) & Node.DOCUMENT_POSITION_FOLLOWING);
  viewer.centre(Number(link.hash.slice("#at=".length)));
  viewer.part(viewer.part(".moving").hidden ? ".view" : ".moving").scrollIntoView();
});
