{% include "viewer_drawing.js" %}

// Lets the reader move through a recording. viewer.py describes how its pieces are packed.

async function inflated(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

async function unpacked(recording, piece) {
  const counts = new Int16Array(await inflated(piece.signal));
  for (let index = 1; index < counts.length; index++) counts[index] += counts[index - 1];
  const signal = Float32Array.from(counts, (count) => (count === recording.gap ? NaN : count * recording.mvPerCount));
  const length = signal.length / recording.leads.length;
  const leads = recording.leads.map((_, lead) => signal.subarray(lead * length, (lead + 1) * length));
  return { leads, beats: JSON.parse(new TextDecoder().decode(await inflated(piece.beats))) };
}

async function stretchOf(recording, start, seconds) {
  const first = Math.floor(start * recording.fs);
  const length = Math.ceil(seconds * recording.fs) + 1;
  const leads = recording.leads.map(() => new Float32Array(length).fill(NaN));
  const beats = [];
  // A second more on each side, for the waves of beats that lie just outside.
  const numberAt = (sample) => Math.floor(sample / recording.pieceSamples);
  const last = Math.min(numberAt(first + length + recording.fs), recording.pieces.length - 1);
  for (let number = Math.max(numberAt(first - recording.fs), 0); number <= last; number++) {
    const piece = await unpacked(recording, recording.pieces[number]);
    const offset = number * recording.pieceSamples - first;
    piece.leads.forEach((samples, lead) => {
      if (offset < length) leads[lead].set(samples.subarray(Math.max(-offset, 0), length - offset), Math.max(offset, 0));
    });
    beats.push(...piece.beats);
  }
  return { first, leads, beats };
}

// From seconds, m:ss or h:mm:ss. Anything else gives NaN.
function parsedClock(text) {
  if (!/^\d+(:\d+){0,2}(\.\d+)?$/.test(text.trim())) return NaN;
  return text.split(":").reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

function onDrag(canvas, follow) {
  let lastX = 0;
  function moved(event) {
    follow(event.offsetX, event.offsetX - lastX);
    lastX = event.offsetX;
  }
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    lastX = event.offsetX;
    moved(event);
  });
  canvas.addEventListener("pointermove", (event) => canvas.hasPointerCapture(event.pointerId) && moved(event));
}

function setUp(viewer) {
  const part = (selector) => viewer.querySelector(selector);
  const recording = JSON.parse(part("script").textContent);
  const secondsShown = () => Math.max(viewer.clientWidth - LABEL_WIDTH, 1) / pixelsPerSecond(recording);
  let start = recording.start;
  let isDrawing = false;
  // The event that Previous and Next last went to. Near either end of the recording it cannot be centred.
  let eventTime = null;

  function neighbours() {
    const here = eventTime ?? start;
    const times = (recording.events[part("select").selectedIndex]?.spans ?? []).map(([from]) => from);
    const clearance = eventTime === null ? 0 : secondsShown() / 2;
    return [times.findLast((time) => time < here - clearance), times.find((time) => time >= here + clearance)];
  }

  // Unpacking takes a moment, in which the reader may have moved on.
  async function draw() {
    if (isDrawing) return;
    isDrawing = true;
    const [from, seconds] = [start, secondsShown()];
    drawStrip(part(".strip"), recording, from, seconds, await stretchOf(recording, from, seconds));
    drawOverview(part(".overview"), recording, from, seconds);
    const end = Math.min(from + seconds, recording.duration);
    part("[role=status]").textContent = `${clock(from)} to ${clock(end)} of ${clock(Math.round(recording.duration))}.`;
    isDrawing = false;
    if (from !== start || seconds !== secondsShown()) draw();
  }

  function goTo(time, event = null) {
    const latest = Math.max(recording.duration - secondsShown(), 0);
    start = Math.min(Math.max(time, 0), latest);
    eventTime = event;
    part(".position").max = latest;
    part(".position").value = start;
    for (const selector of [".position", ".controls"]) part(selector).hidden = latest === 0;
    part(".overview").hidden = recording.tracks.length + recording.events.length === 0;
    part(".earlier").disabled = start === 0;
    part(".later").disabled = start === latest;
    const [previous, next] = neighbours();
    part(".previous").disabled = previous === undefined;
    part(".next").disabled = next === undefined;
    draw();
  }

  const goToEvent = (time) => goTo(time - secondsShown() / 2, time);
  recording.events.forEach((kind) => part("select").add(new Option(kind.name)));
  part(".events").hidden = recording.events.length === 0;
  part("select").addEventListener("change", () => goTo(start));
  part(".previous").addEventListener("click", () => goToEvent(neighbours()[0]));
  part(".next").addEventListener("click", () => goToEvent(neighbours()[1]));
  part(".earlier").addEventListener("click", () => goTo(start - 0.9 * secondsShown()));
  part(".later").addEventListener("click", () => goTo(start + 0.9 * secondsShown()));
  part(".position").addEventListener("input", (event) => goTo(event.target.valueAsNumber));
  part(".time").addEventListener("change", (event) => {
    const time = parsedClock(event.target.value);
    event.target.setAttribute("aria-invalid", Number.isNaN(time));
    if (!Number.isNaN(time)) goTo(time);
  });
  onDrag(part(".strip"), (_, shift) => goTo(start - shift / pixelsPerSecond(recording)));
  onDrag(part(".overview"), (x) => {
    const share = (x - LABEL_WIDTH) / (viewer.clientWidth - LABEL_WIDTH);
    goTo(share * recording.duration - secondsShown() / 2);
  });
  viewer.addEventListener("show-time", (event) => {
    goToEvent(event.detail);
    viewer.scrollIntoView();
  });
  addEventListener("resize", () => goTo(start, eventTime));
  goTo(start);
}

document.querySelectorAll(".viewer").forEach(setUp);

// A link such as #at=452.5 moves the viewer above it to that second.
for (const link of document.querySelectorAll('a[href^="#at="]')) {
  const isAbove = (viewer) => viewer.compareDocumentPosition(link) & Node.DOCUMENT_POSITION_FOLLOWING;
  const viewer = [...document.querySelectorAll(".viewer")].findLast(isAbove);
  link.addEventListener("click", (event) => {
    event.preventDefault();
    viewer.dispatchEvent(new CustomEvent("show-time", { detail: Number(link.hash.slice("#at=".length)) }));
  });
}
