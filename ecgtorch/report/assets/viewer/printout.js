// Lays a stretch out for printing at its true size.

// In millimetres. Two blocks and the pulse fit across A4 or Letter, and on an upright page the second block wraps.
const BLOCK_WIDTH = 125;
const PULSE_WIDTH = 8;
const TALLEST_BLOCK = 175;
// A rest of under this share of a block joins the one before, as in a file of 10.2 s.
const SHORT_REST = 0.1;

const blockSeconds = (recording) => BLOCK_WIDTH / MM_PER_SECOND / recording.timeScale;

// The first and the end lead of each, so that no group is cut by the edge of a page.
function leadGroups(recording) {
  const count = recording.leads.length;
  const groupsOf = (size) => Array.from({ length: Math.ceil(count / size) }, (_, n) => [n * size, (n + 1) * size]);
  const fits = (group) => new Paper(recording, 0, 0, 1, ...group).height <= TALLEST_BLOCK * PX_PER_MM;
  return [count, 6, 3].map(groupsOf).find((groups) => groups.every(fits)) ?? groupsOf(1);
}

// 1 mV high and 5 mm wide, by which a reader can check the printer's scale.
function calibrationPulse(paper) {
  const [mm, base] = [PX_PER_MM, paper.y(Math.max(paper.recording.levels[paper.leads[0]], paper.top + 1))];
  const d = `M0 ${base}h${1.5 * mm}v${-paper.perMv}h${5 * mm}v${paper.perMv}h${1.5 * mm}`;
  return shape("svg", { width: PULSE_WIDTH * mm, height: paper.height + 1 }, shape("path", { class: "trace", d }));
}

function printedRow(recording, stretch, spans, group) {
  const papers = spans.map(([from, to]) => new Paper(recording, from, to, 1, ...group));
  const blocks = papers.map((paper) => {
    const block = drawnPaper(paper, stretch);
    block.append(...paper.leads.map((lead) => labelOn(paper, lead, paper.from, recording.leads[lead])));
    return block;
  });
  const scale = `${MM_PER_SECOND * recording.timeScale} mm/s, ${MM_PER_MV} mm/mV`;
  const title = element("p", {}, [recording.name, scale].filter(Boolean).join(": "));
  return element("div", { class: "printed-row" }, title, calibrationPulse(papers[0]), ...blocks);
}

function printoutOf(recording, from, to) {
  const stretch = stretchOf(recording, from, to);
  const seconds = blockSeconds(recording);
  const count = Math.max(Math.ceil((to - from) / seconds - SHORT_REST), 1);
  const spans = Array.from({ length: count }, (_, n) => [from + n * seconds, n + 1 < count ? from + (n + 1) * seconds : to]);
  const rows = Array.from({ length: Math.ceil(count / 2) }, (_, row) => spans.slice(2 * row, 2 * row + 2));
  return rows.flatMap((row) => leadGroups(recording).map((group) => printedRow(recording, stretch, row, group)));
}
