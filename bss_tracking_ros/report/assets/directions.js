// Azimuth against time: the tracks over the measurements.

const SIDES = { 90: "left", 0: "front", "-90": "right" };
const PAD_TOP = 7; // pixels above the plot
const PAD_BOTTOM = 24; // pixels below the plot, for the times

class DirectionView extends Strip {
  constructor(app) {
    super(app, "directions", "Azimuth against time");
  }

  y(azimuth) {
    return PAD_TOP + (0.5 - azimuth / 360) * this.plotHeight;
  }

  paint(ctx, height) {
    this.plotHeight = height - PAD_TOP - PAD_BOTTOM;
    this.paintAxes(ctx);
    ctx.beginPath();
    ctx.rect(GUTTER, PAD_TOP, this.plotWidth, this.plotHeight);
    ctx.clip();
    this.paintMeasurements(ctx);
    this.paintTracks(ctx);
    this.paintGaps(ctx, PAD_TOP, this.plotHeight, true);
  }

  paintAxes(ctx) {
    for (let azimuth = -180; azimuth <= 180; azimuth += 45) {
      const y = Math.round(this.y(azimuth));
      ctx.fillStyle = azimuth % 90 ? COLOURS.desk : COLOURS.line;
      ctx.fillRect(GUTTER, y, this.plotWidth, 1);
      if (azimuth % 90) continue;
      const side = (!this.app.fixed && SIDES[azimuth]) || "";
      label(ctx, `${side} ${degreesText(azimuth)}`, GUTTER - 6, y, "right");
    }
    let freeFrom = 0;
    for (const { time, text } of this.timeline.ticks(this.plotWidth / 80)) {
      const [x, half] = [Math.round(this.x(time)), ctx.measureText(text).width / 2];
      const middle = Math.min(x, GUTTER + this.plotWidth - half);
      ctx.fillStyle = COLOURS.line;
      ctx.fillRect(x, PAD_TOP, 1, this.plotHeight + 4);
      if (middle - half < freeFrom) continue;
      label(ctx, text, middle, PAD_TOP + this.plotHeight + 14);
      freeFrom = middle + half + 8;
    }
  }

  paintMeasurements(ctx) {
    const { recording, fixed } = this.app;
    const { sectors, offset, block, rate } = recording.facts;
    const image = new ImageData(this.plotWidth, sectors);
    const sums = new Float32Array(sectors);
    this.pixelBlocks(block / rate / 2 - offset).forEach(([first, end], x) => {
      recording.sumSectors(sums, first, end, fixed);
      // Between a sum, which would turn an hour black, and a mean, which would hide a short word.
      const strength = 0.7 / Math.max(end - first, 1) ** 0.75;
      for (let sector = 0; sector < sectors; sector++) {
        if (!sums[sector]) continue;
        const at = 4 * ((sectors - 1 - sector) * this.plotWidth + x);
        image.data[at] = 52;
        image.data[at + 1] = 62;
        image.data[at + 2] = 80;
        image.data[at + 3] = 220 * (1 - Math.exp(-strength * sums[sector]));
      }
    });
    const bitmap = Object.assign(document.createElement("canvas"), { width: this.plotWidth, height: sectors });
    bitmap.getContext("2d").putImageData(image, 0, 0);
    ctx.drawImage(bitmap, GUTTER, PAD_TOP, this.plotWidth, this.plotHeight);
  }

  paintTracks(ctx) {
    const { speakers } = this.app.recording;
    const { stream } = this.app.player;
    ctx.lineCap = "round";
    for (const [id, { quiet, talking }] of this.trackPaths()) {
      ctx.globalAlpha = stream === MIXTURE || stream === id ? 1 : 0.35;
      ctx.strokeStyle = speakers.get(id).colour;
      ctx.lineWidth = 1;
      ctx.stroke(quiet);
      ctx.lineWidth = 3;
      ctx.stroke(talking);
    }
    ctx.globalAlpha = 1;
  }

  trackPaths() {
    const { recording, fixed } = this.app;
    const [first, end] = recording.blocksIn(this.timeline.timeAt(0) - 0.1, this.timeline.timeAt(1) + 0.1);
    const stride = Math.max(1, Math.floor((end - first) / this.plotWidth));
    const maxInterval = ((stride + 0.5) * recording.facts.block) / recording.facts.rate;
    const paths = new Map();
    // From a multiple of the stride, so that panning shows the same points.
    for (let block = first - (first % stride); block < end; block += stride) {
      const time = recording.ends[block];
      const x = this.x(time);
      for (const { id, azimuth, talking } of recording.tracksAt(block, fixed)) {
        if (!paths.has(id)) paths.set(id, { quiet: new Path2D(), talking: new Path2D() });
        const trace = paths.get(id);
        const here = { time, x, azimuth };
        // Across many blocks, a jump is more likely a new place than a movement, so it gets no
        // line.
        const leap = stride > 4 && trace.last && Math.abs(wrap(azimuth - trace.last.azimuth)) > 20;
        const joined = trace.last && time - trace.last.time < maxInterval && !leap;
        this.segment(talking ? trace.talking : trace.quiet, joined ? trace.last : here, here);
        trace.last = here;
      }
    }
    return paths;
  }

  /** Add a line the short way round. Through ±180° it leaves by one edge and enters by the other. */
  segment(path, from, to) {
    const turn = wrap(to.azimuth - from.azimuth);
    const crosses = Math.abs(to.azimuth - from.azimuth) > 180;
    for (const start of crosses ? [from.azimuth, to.azimuth - turn] : [from.azimuth]) {
      path.moveTo(from.x, this.y(start));
      path.lineTo(to.x + 0.01, this.y(start + turn));
    }
  }
}
