// Draws a stretch of a recording on ECG paper.

// CSS has 96 pixels to the inch.
const PX_PER_MM = 96 / 25.4;
const MM_PER_SECOND = 25;
const MM_PER_MV = 10;
// In pixels. Above the paper there is a line for each kind of episode, and one for the times.
const LINE_HEIGHT = 15;
// An episode's name is repeated so often, so that it is in view on a phone too.
const NAME_SPACING = 300;
const WAVES = [
  { name: "P", onset: "p_on", end: "p_off", kind: "p-wave" },
  { name: "QRS", onset: "qrs_on", end: "qrs_off", kind: "complex" },
  { name: "T", onset: "qrs_off", end: "t_off", kind: "t-wave" },
];

// The paper from one time to another, for the leads from `firstLead` up to `endLead`. A depth is in mV from the top.
class Paper {
  constructor(recording, from, to, zoom = 1, firstLead = 0, endLead = recording.leads.length) {
    Object.assign(this, { recording, from, to, zoom });
    this.leads = [...recording.leads.keys()].slice(firstLead, endLead);
    this.perSecond = zoom * PX_PER_MM * MM_PER_SECOND * recording.timeScale;
    this.perMv = zoom * PX_PER_MM * MM_PER_MV;
    this.episodes = recording.events.filter((kind) => kind.isListed);
    this.head = (this.episodes.length + 1) * LINE_HEIGHT;
    this.top = recording.levels[firstLead - 1] ?? 0;
    this.width = this.x(to);
    this.height = this.y(recording.levels[endLead] ?? recording.height);
  }

  x(time) {
    return (time - this.from) * this.perSecond;
  }

  y(depth) {
    return this.head + (depth - this.top) * this.perMv;
  }

  pointAt(x, y) {
    return { time: this.from + x / this.perSecond, depth: this.top + (y - this.head) / this.perMv };
  }

  showsPartOf([start, end]) {
    return end > this.from && start < this.to;
  }
}

function gridOf(paper, millimetres, kind) {
  const step = millimetres * paper.zoom * PX_PER_MM;
  const lines = [];
  for (let x = paper.x(0) % step; x <= paper.width + 0.01; x += step) lines.push(`M${x} ${paper.head}V${paper.height}`);
  for (let y = paper.head; y <= paper.height + 0.01; y += step) lines.push(`M0 ${y}H${paper.width}`);
  return shape("path", { class: kind, d: lines.join("") });
}

function timesOf(paper) {
  const { origin } = paper.recording;
  const labels = [];
  for (let time = Math.ceil(origin + paper.from); paper.x(time - origin) < paper.width - 25; time++) {
    const [x, y] = [paper.x(time - origin), paper.head - LINE_HEIGHT / 2];
    labels.push(shape("path", { class: "tick", d: `M${x} ${y}V${paper.head}` }), shape("text", { x: x + 3, y }, clock(time)));
  }
  return labels;
}

function beatMarks(paper, beat) {
  const isNormal = beat.type === "N";
  const marks = WAVES.filter((wave) => wave.onset in beat && wave.end in beat).map((wave) => {
    const [left, right] = [paper.x(beat[wave.onset]), paper.x(beat[wave.end])];
    const name = shape("text", { x: (left + right) / 2, y: paper.head + 20 }, right - left > 7 * wave.name.length ? wave.name : "");
    return shape("g", { class: wave.kind }, shape("path", { d: boxPath(left, right, paper.head, paper.height + 1) }), name);
  });
  const place = { class: isNormal ? "beat" : "beat unusual", x: paper.x(beat.r), y: paper.head + 7 };
  return [...marks, shape("text", place, isNormal ? "▾" : beat.type)];
}

function poorSignalMarks(paper) {
  const { levels, height, poor } = paper.recording;
  // A lead reaches halfway to its neighbours.
  const edges = [0, ...levels.slice(1).map((level, lead) => (level + levels[lead]) / 2), height];
  const boxes = paper.leads.flatMap((lead) =>
    poor[lead]
      .filter((span) => paper.showsPartOf(span))
      .map(([start, end]) => boxPath(paper.x(start), paper.x(end), Math.max(paper.y(edges[lead]), paper.head), paper.y(edges[lead + 1]))),
  );
  return shape("path", { class: "poor", d: boxes.join("") });
}

function episodeMarks(paper, kind, line) {
  const spans = kind.spans.filter((span) => paper.showsPartOf(span));
  return spans.map(([start, end]) => {
    const [left, right, top] = [paper.x(Math.max(start, paper.from)), paper.x(Math.min(end, paper.to)), line * LINE_HEIGHT];
    const places = Array.from({ length: Math.max(Math.round((right - left) / NAME_SPACING), 1) }, (_, n) => 3 + n * NAME_SPACING);
    const name = (x) => shape("text", { x, y: "50%" }, kind.name);
    // An inner drawing cuts off a name that is longer than its bar.
    const bar = shape("rect", { width: "100%", height: "100%", fill: kind.colour });
    return shape("svg", { class: "episode", x: left, y: top, width: right - left, height: LINE_HEIGHT - 1 }, bar, ...places.map(name));
  });
}

function traceOf(paper, stretch, lead) {
  const { fs, delay, levels } = paper.recording;
  const skipped = Math.max(Math.floor(paper.from * fs) - stretch.first - 1, 0);
  const samples = stretch.leads[lead].subarray(skipped, Math.ceil(paper.to * fs) - stretch.first + 1);
  const xAt = (index) => paper.x(delay + (stretch.first + skipped + index) / fs);
  const yAt = (index) => paper.y(levels[lead] - samples[index]);
  return shape("path", { class: "trace", d: linePath(samples.length, xAt, yAt) });
}

function labelOn(paper, lead, time, text) {
  return shape("text", { class: "label", x: paper.x(time) + 3, y: paper.y(paper.recording.levels[lead] - 0.35) }, text);
}

function drawnPaper(paper, stretch) {
  const { labels } = paper.recording;
  const beats = stretch.beats.filter((beat) => paper.showsPartOf([beat.r - 1, beat.r + 1]));
  const episodes = paper.episodes.flatMap((kind, line) => episodeMarks(paper, kind, line));
  const marks = [...beats.flatMap((beat) => beatMarks(paper, beat)), poorSignalMarks(paper), ...episodes];
  return shape(
    "svg",
    { class: "paper", width: paper.width, height: paper.height + 1, role: "img", "aria-label": "The ECG" },
    gridOf(paper, 1, "small-squares"),
    gridOf(paper, 5, "large-squares"),
    ...(labels.length ? [] : timesOf(paper)),
    shape("g", { class: "marks" }, ...marks),
    ...paper.leads.map((lead) => traceOf(paper, stretch, lead)),
    ...labels.map((label) => labelOn(paper, ...label)),
  );
}
