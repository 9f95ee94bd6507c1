// Unpacks a stretch of a recording. viewer/packing.py describes how its pieces are packed.

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const GOES_ON = 32;

function countsOf(text) {
  const counts = [];
  let [count, number, shift] = [0, 0, 0];
  for (const letter of text) {
    const digit = DIGITS.indexOf(letter);
    number += (digit % GOES_ON) << shift;
    shift += 5;
    if (digit >= GOES_ON) continue;
    count += number % 2 ? -(number >> 1) : number >> 1;
    counts.push(count);
    number = shift = 0;
  }
  return counts;
}

function beatOf(recording, [r, type, ...offsets]) {
  const bounds = recording.waveBounds.flatMap((name, n) => (offsets[n] === null ? [] : [[name, r + offsets[n] / 1000]]));
  return { r, type, ...Object.fromEntries(bounds) };
}

function unpacked(recording, piece) {
  const signal = Float32Array.from(countsOf(piece.signal), (count) => (count === recording.gap ? NaN : count * recording.mvPerCount));
  const length = signal.length / recording.leads.length;
  const leads = recording.leads.map((_, lead) => signal.subarray(lead * length, (lead + 1) * length));
  return { leads, beats: piece.beats.map((beat) => beatOf(recording, beat)) };
}

function aboutMedian(samples) {
  const known = samples.filter((value) => !Number.isNaN(value)).sort();
  return samples.map((value) => value - known[known.length >> 1]);
}

// It has each lead's samples in mV from the sample `first` on, and the beats around them.
function stretchOf(recording, from, to) {
  const first = Math.floor(from * recording.fs);
  const length = Math.ceil((to - from) * recording.fs) + 1;
  const leads = recording.leads.map(() => new Float32Array(length).fill(NaN));
  const beats = [];
  // A second more on each side, for the waves of beats that lie just outside.
  const numberAt = (sample) => Math.floor(sample / recording.pieceSamples);
  const last = Math.min(numberAt(first + length + recording.fs), recording.pieces.length - 1);
  for (let number = Math.max(numberAt(first - recording.fs), 0); number <= last; number++) {
    const piece = unpacked(recording, recording.pieces[number]);
    const offset = number * recording.pieceSamples - first;
    piece.leads.forEach((samples, lead) => {
      if (offset < length) leads[lead].set(samples.subarray(Math.max(-offset, 0), length - offset), Math.max(offset, 0));
    });
    beats.push(...piece.beats);
  }
  return { from, to, first, leads: leads.map(aboutMedian), beats };
}
