// The recording, from the elements that page.py wrote. directions.py, places.py and channels.py
// describe the columns.

const KINDS = {
  u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i2: Int16Array, i4: Int32Array, f8: Float64Array,
};

function bytesOf(element) {
  const text = atob(element.textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function readColumn(element) {
  const unpacker = new DecompressionStream("deflate");
  const unpacked = new Response(new Response(bytesOf(element)).body.pipeThrough(unpacker));
  return [element.dataset.column, new KINDS[element.dataset.kind](await unpacked.arrayBuffer())];
}

/** From each block's row count, the index of its first row. A last entry is the total. */
function rowStarts(counts) {
  const starts = new Uint32Array(counts.length + 1);
  for (let i = 0; i < counts.length; i++) starts[i + 1] = starts[i] + counts[i];
  return starts;
}

class Recording {
  static async load() {
    const columns = await Promise.all([...document.querySelectorAll("[data-column]")].map(readColumn));
    return new Recording(JSON.parse(byId("facts").textContent), Object.fromEntries(columns));
  }

  constructor(facts, columns) {
    this.facts = facts;
    this.columns = columns;
    this.blocks = columns.length.length;
    this.inputs = facts.channels.length + (facts.playbackChannel === null ? 0 : 1);
    this.hasArrayGroup = facts.arrays.length > 0;
    const suffixes = this.hasArrayGroup ? facts.arrays.map((_, index) => `_${index}`) : [""];
    this.measurements = suffixes.map((suffix) => ({
      rows: rowStarts(columns[`sector_count${suffix}`]),
      sector: columns[`sector${suffix}`],
      weight: columns[`weight${suffix}`],
    }));
    this.viewpoint = 0;
    if (this.hasArrayGroup) this.seeFrom(0);
    this.trackRows = rowStarts(columns.track_count);
    this.turning = columns.heading.some((heading) => heading !== columns.heading[0]);
    this.placeBlocks();
    this.turns = facts.turns.map(([id, start, end]) => ({ id, start, end }));
    this.turns.sort((a, b) => a.start - b.start);
    this.speakers = new Map(facts.speakers.map((speaker) => [speaker.id, { ...speaker, turns: [] }]));
    for (const turn of this.turns) this.speakers.get(turn.id).turns.push(turn);
  }

  /** Make the tracks' directions those from one of several arrays, like its measurements. */
  seeFrom(array) {
    const { x, y, z, major, azimuth, elevation } = this.columns;
    const [x0, y0, z0] = this.facts.arrays[array].centre.map((metres) => 100 * metres);
    const tenths = (across, along) => Math.round((Math.atan2(across, along) * 1800) / Math.PI);
    this.viewpoint = array;
    for (let row = 0; row < x.length; row++) {
      if (major[row] < 0) continue;
      azimuth[row] = tenths(y[row] - y0, x[row] - x0);
      elevation[row] = tenths(z[row] - z0, Math.hypot(x[row] - x0, y[row] - y0));
    }
  }

  /** A track's position and ellipse in metres, turned by `yaw`; null if it has none. */
  placeOf(row, yaw) {
    const { x, y, z, major, minor, slant } = this.columns;
    if (!this.hasArrayGroup || major[row] < 0) return null;
    return {
      point: turned([x[row] / 100, y[row] / 100], yaw),
      height: z[row] / 100,
      major: major[row] / 100,
      minor: minor[row] / 100,
      slant: slant[row] + yaw,
    };
  }

  /** Work out each block's start and end in seconds, and the gaps between them. */
  placeBlocks() {
    const { skip, length } = this.columns;
    const { rate } = this.facts;
    this.starts = new Float64Array(this.blocks);
    this.ends = new Float64Array(this.blocks);
    this.gaps = [];
    let sample = 0;
    for (let i = 0; i < this.blocks; i++) {
      if (skip[i] > 0) this.gaps.push({ start: sample / rate, end: (sample + skip[i]) / rate });
      this.starts[i] = (sample + skip[i]) / rate;
      sample += skip[i] + length[i];
      this.ends[i] = sample / rate;
    }
    this.duration = sample / rate;
    this.lost = this.gaps.reduce((sum, gap) => sum + gap.end - gap.start, 0);
  }

  /** The first block that ends after `time`. */
  blockFrom(time) {
    return firstWhere(this.blocks, (i) => this.ends[i] > time);
  }

  /** The indexes [first, end) of the blocks that overlap the times `start` to `end`. */
  blocksIn(start, end) {
    return [this.blockFrom(start), firstWhere(this.blocks, (i) => this.starts[i] >= end)];
  }

  /** The block that holds `time`, or -1 in a gap. */
  blockAt(time) {
    const block = Math.min(this.blockFrom(time), this.blocks - 1);
    return block >= 0 && this.starts[block] <= time ? block : -1;
  }

  gapAt(time) {
    const gap = this.gaps[firstWhere(this.gaps.length, (i) => this.gaps[i].end > time)];
    return gap && gap.start <= time ? gap : null;
  }

  /** What to add to an azimuth at the block's end, for the fixed frame or the array's. */
  yaw(block, fixed) {
    return fixed ? this.columns.heading[block] / 10 : 0;
  }

  tracksAt(block, fixed) {
    const { id, azimuth, elevation, activity } = this.columns;
    const tracks = [];
    if (block < 0) return tracks;
    for (let row = this.trackRows[block]; row < this.trackRows[block + 1]; row++) {
      tracks.push({
        id: id[row],
        azimuth: wrap(azimuth[row] / 10 + this.yaw(block, fixed)),
        elevation: elevation[row] / 10,
        talking: activity[row] >= this.facts.talking,
        place: this.placeOf(row, this.yaw(block, fixed)),
      });
    }
    return tracks;
  }

  /** Fill `sums` with each sector's weight of one array's measurements over a range of blocks. */
  sumSectors(sums, first, end, fixed, array = this.viewpoint) {
    const { skip } = this.columns;
    const { rows, sector, weight } = this.measurements[array];
    const { sectors, weightSteps } = this.facts;
    sums.fill(0);
    for (let block = first; block < end; block++) {
      // A block's measurements lie about its start, where the block before gave the heading.
      const yaw = this.yaw(block && !skip[block] ? block - 1 : block, fixed);
      const shift = Math.round((yaw / 360) * sectors) + sectors;
      for (let row = rows[block]; row < rows[block + 1]; row++) {
        sums[(sector[row] + shift) % sectors] += weight[row] / weightSteps;
      }
    }
  }
}
