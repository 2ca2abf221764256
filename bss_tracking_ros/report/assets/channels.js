// Each input channel's level and faults against time, and a table that sums them up.

const CHANNEL_LANE = 26; // pixels
const LEVEL_RANGE = 60; // dB that a lane shows
const FAULTS = { dead: 1, silent: 2, copy: 4, clipped: 8 };

class ChannelView extends Strip {
  constructor(app) {
    super(app, "levels", "Each channel's level and faults against time");
    const { facts, columns, inputs } = app.recording;
    this.numbers = [...facts.channels, facts.playbackChannel].slice(0, inputs);
    this.element.style.height = `${CHANNEL_LANE * inputs}px`;
    this.top = columns.level.reduce((a, b) => Math.max(a, b), facts.silent + LEVEL_RANGE);
    this.faults = new Uint8Array(columns.level.length);
    this.numbers.forEach((_, input) => this.addRow(input, this.findFaults(input)));
  }

  /** Mark one input's faults in `this.faults`. Returns each fault's seconds, and the input's energy. */
  findFaults(input) {
    const { facts, columns, inputs, blocks } = this.app.recording;
    const sums = { duration: 0, energy: 0, dead: 0, silent: 0, copy: 0, clipped: 0, originals: new Set() };
    const isMicrophone = input < facts.channels.length; // a playback channel may well be silent
    const mark = (at, fault, seconds) => {
      this.faults[at] |= FAULTS[fault];
      sums[fault] += seconds;
    };
    for (let block = 0, at = input; block < blocks; block++, at += inputs) {
      const seconds = columns.length[block] / facts.rate;
      const silent = columns.level[at] === facts.silent;
      sums.duration += seconds;
      if (!silent) sums.energy += seconds * 10 ** (columns.level[at] / 10);
      if (columns.dead[at]) mark(at, "dead", seconds);
      else if (silent && isMicrophone && columns.length[block] > 1) mark(at, "silent", seconds);
      if (columns.top[at] > facts.silent && columns.top[at] >= facts.clippedFrom[input]) {
        mark(at, "clipped", seconds);
      }
      if (columns.copy[at]) {
        mark(at, "copy", seconds);
        sums.originals.add(this.numbers[columns.copy[at] - 1]);
      }
    }
    return sums;
  }

  addRow(input, sums) {
    const row = append(byId("channels").tBodies[0], "tr");
    const playback = input === this.app.recording.facts.channels.length;
    const level = Math.round(10 * Math.log10(sums.energy / sums.duration));
    const copy = `a copy of channel ${[...sums.originals].join(" or ")}`;
    const faults = Object.entries({ dead: "dead", silent: "silent", clipped: "clipped", copy })
      .filter(([fault]) => sums[fault])
      .map(([fault, words]) => `${words} for ${durationText(sums[fault])}`);
    const array = this.app.recording.facts.arrays.find(({ first, count }) => input < first + count);
    const use = playback ? "playback" : array && shortened(array.name);
    append(row, "td", `${this.numbers[input]}${use ? ` (${use})` : ""}`).title = array?.name ?? "";
    append(row, "td", sums.energy ? `${level} dB`.replace("-", "−") : "none");
    append(row, "td", faults.join(", ") || (sums.duration ? "good" : ""), faults.length ? "fault" : "");
  }

  paint(ctx, height) {
    const { columns, inputs } = this.app.recording;
    const ranges = this.pixelBlocks();
    const laneHeight = CHANNEL_LANE - 4;
    this.numbers.forEach((number, input) => {
      const top = input * CHANNEL_LANE + 2;
      label(ctx, String(number), GUTTER - 8, top + laneHeight / 2, "right", COLOURS.ink);
      ctx.fillStyle = COLOURS.desk;
      ctx.fillRect(GUTTER, top, this.plotWidth, laneHeight);
      const levels = new Path2D();
      const marks = { dead: new Path2D(), copy: new Path2D(), clipped: new Path2D() };
      ranges.forEach(([first, end], x) => {
        let [level, faults] = [-Infinity, 0];
        for (let at = first * inputs + input; at < end * inputs; at += inputs) {
          level = Math.max(level, columns.level[at]);
          faults |= this.faults[at];
        }
        const size = laneHeight * clamp(1 + (level - this.top) / LEVEL_RANGE, 0, 1);
        levels.rect(GUTTER + x, top + laneHeight - size, 1, size);
        if (faults & FAULTS.clipped) marks.clipped.rect(GUTTER + x, top, 1, 7);
        if (faults & FAULTS.copy) marks.copy.rect(GUTTER + x, top + 8, 1, 6);
        if (faults & (FAULTS.dead | FAULTS.silent)) marks.dead.rect(GUTTER + x, top + laneHeight - 7, 1, 7);
      });
      for (const [name, path] of Object.entries({ level: levels, ...marks })) {
        ctx.fillStyle = COLOURS[name];
        ctx.fill(path);
      }
    });
    this.paintGaps(ctx, 0, height);
  }
}
