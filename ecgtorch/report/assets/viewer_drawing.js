// Draws a recording's overview, and a stretch of it on ECG paper.

// CSS has 96 pixels to the inch.
const PX_PER_MM = 96 / 25.4;
const PX_PER_MV = 10 * PX_PER_MM;
const LABEL_WIDTH = 44;
const LINE_HEIGHT = 20;
const TRACK_HEIGHT = 44;
const EVENT_HEIGHT = 10;
const INK = "#222222";
const QUIET = "#566070";
const BLUE = "#0072b2";
const ORANGE = "#d55e00";
const WAVES = [
  ["p_on", "p_off", "#009e7333"],
  ["qrs_on", "qrs_off", "#0072b233"],
  ["qrs_off", "t_off", "#e69f0033"],
];

function clock(seconds) {
  const whole = Math.floor(seconds + 1e-6);
  const [hours, minutes, rest] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  const padded = (number) => String(number).padStart(2, "0");
  return hours ? `${hours}:${padded(minutes)}:${padded(rest)}` : `${minutes}:${padded(rest)}`;
}

function cleared(canvas, height) {
  canvas.style.height = `${height}px`;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return pen;
}

function write(pen, text, x, y, colour = QUIET, align = "left", widest = undefined) {
  pen.fillStyle = colour;
  pen.textAlign = align;
  pen.fillText(text, x, y, widest);
}

function fill(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

// A line through the points, which breaks where y is NaN.
function trace(pen, colour, count, xAt, yAt) {
  pen.beginPath();
  let isDown = false;
  for (let index = 0; index < count; index++) {
    const y = yAt(index);
    if (isDown && !Number.isNaN(y)) pen.lineTo(xAt(index), y);
    else if (!Number.isNaN(y)) pen.moveTo(xAt(index), y);
    isDown = !Number.isNaN(y);
  }
  pen.strokeStyle = colour;
  pen.lineWidth = 1.1;
  pen.stroke();
}

function drawTrack(pen, track, top, width) {
  const [lowest, highest] = track.limits;
  const yOf = (value) => (value === null ? NaN : top + (TRACK_HEIGHT * (highest - value)) / (highest - lowest));
  const step = width / track.mean.length;
  fill(pen, "#f5f7fa", LABEL_WIDTH, top, width, TRACK_HEIGHT);
  write(pen, highest, LABEL_WIDTH - 4, top + 5, QUIET, "right");
  write(pen, lowest, LABEL_WIDTH - 4, top + TRACK_HEIGHT - 5, QUIET, "right");
  track.high.forEach((high, bin) => {
    if (high === null) return;
    fill(pen, "#a9cde6", LABEL_WIDTH + bin * step, yOf(high) - 0.5, step + 0.5, yOf(track.low[bin]) - yOf(high) + 1);
  });
  trace(pen, BLUE, track.mean.length, (bin) => LABEL_WIDTH + (bin + 0.5) * step, (bin) => yOf(track.mean[bin]));
}

function drawOverview(canvas, recording, start, seconds) {
  const { tracks, events, duration } = recording;
  const bottom = tracks.length * (LINE_HEIGHT + TRACK_HEIGHT) + events.length * (LINE_HEIGHT + EVENT_HEIGHT);
  const pen = cleared(canvas, bottom + LINE_HEIGHT + 2);
  const width = canvas.clientWidth - LABEL_WIDTH;
  const xOf = (time) => LABEL_WIDTH + (width * time) / duration;
  let top = 0;
  for (const track of tracks) {
    write(pen, track.name, LABEL_WIDTH + 4, top + LINE_HEIGHT - 7, INK, "left", width);
    drawTrack(pen, track, top + LINE_HEIGHT, width);
    top += LINE_HEIGHT + TRACK_HEIGHT;
  }
  for (const kind of events) {
    write(pen, kind.name, LABEL_WIDTH + 4, top + LINE_HEIGHT - 7, INK, "left", width);
    fill(pen, "#f5f7fa", LABEL_WIDTH, top + LINE_HEIGHT, width, EVENT_HEIGHT);
    for (const [from, to] of kind.spans) {
      fill(pen, kind.colour, xOf(from), top + LINE_HEIGHT, Math.max(xOf(to) - xOf(from), 1), EVENT_HEIGHT);
    }
    top += LINE_HEIGHT + EVENT_HEIGHT;
  }
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];
  const step = steps.find((size) => (width * size) / duration > 70) ?? 7 * 86400;
  for (let time = 0; xOf(time) < LABEL_WIDTH + width - 25; time += step) {
    fill(pen, QUIET, xOf(time), bottom, 1, 4);
    write(pen, clock(time), xOf(time), bottom + 11, QUIET, "center");
  }
  const shown = Math.max(xOf(Math.min(start + seconds, duration)) - xOf(start), 3);
  fill(pen, shown > 3 ? "#22222230" : INK, Math.min(xOf(start), LABEL_WIDTH + width - shown), 0, shown, bottom);
}

function drawPaper(pen, xOf, start, end, secondsPerMm, height) {
  for (const [millimetres, colour] of [[1, "#f8e4e2"], [5, "#ebb9b4"]]) {
    const step = millimetres * secondsPerMm;
    for (let line = Math.ceil(start / step); line * step <= end; line++) {
      fill(pen, colour, xOf(line * step) - 0.4, 0, 0.8, height);
    }
    for (let y = 0; y <= height; y += millimetres * PX_PER_MM) {
      fill(pen, colour, xOf(start), y - 0.4, xOf(end) - xOf(start), 0.8);
    }
  }
}

function drawBeats(pen, beats, xOf, height) {
  for (const beat of beats) {
    for (const [onset, offset, colour] of WAVES) {
      if (beat[onset] === undefined || beat[offset] === undefined) continue;
      fill(pen, colour, xOf(beat[onset]), 0, xOf(beat[offset]) - xOf(beat[onset]), height);
    }
    const isNormal = (beat.type ?? "N") === "N";
    write(pen, isNormal ? "▾" : beat.type, xOf(beat.r), 9, isNormal ? QUIET : ORANGE, "center");
  }
}

function median(values) {
  const known = values.filter((value) => !Number.isNaN(value)).sort();
  return known[known.length >> 1];
}

function pixelsPerSecond(recording) {
  return 25 * recording.timeScale * PX_PER_MM;
}

// The stretch has the leads' samples in mV from the sample `first` on, and the beats around them.
function drawStrip(canvas, recording, start, seconds, stretch) {
  const height = recording.height * PX_PER_MV;
  const pen = cleared(canvas, height + LINE_HEIGHT);
  const end = Math.min(start + seconds, recording.duration);
  const xOf = (time) => LABEL_WIDTH + (time - start) * pixelsPerSecond(recording);
  drawPaper(pen, xOf, start, end, PX_PER_MM / pixelsPerSecond(recording), height);
  drawBeats(pen, stretch.beats, xOf, height);
  stretch.leads.forEach((samples, lead) => {
    const level = recording.levels[lead] + median(samples);
    const xAt = (index) => xOf(recording.delay + (stretch.first + index) / recording.fs);
    trace(pen, INK, samples.length, xAt, (index) => (level - samples[index]) * PX_PER_MV);
  });
  pen.clearRect(0, 0, LABEL_WIDTH, height);
  recording.leads.forEach((name, lead) => {
    write(pen, name, LABEL_WIDTH - 4, recording.levels[lead] * PX_PER_MV, INK, "right", LABEL_WIDTH - 4);
  });
  for (let time = Math.ceil(start); time <= end && xOf(time) < canvas.clientWidth - 20; time++) {
    write(pen, clock(time), xOf(time), height + LINE_HEIGHT / 2 + 1, QUIET, "center");
  }
}
