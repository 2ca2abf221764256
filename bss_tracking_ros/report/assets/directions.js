// Azimuth against time: the tracks over the measurements.

const SIDES = { 90: "left", 0: "front", "-90": "right" };
const [ABOVE, BELOW] = [7, 24]; // pixels around the plot

class DirectionView extends Strip {
  constructor(app) {
    super(app, "directions", "Azimuth against time");
  }

  y(azimuth) {
    return ABOVE + (0.5 - azimuth / 360) * this.depth;
  }

  paint(pen, height) {
    this.depth = height - ABOVE - BELOW;
    this.paintAxes(pen);
    pen.beginPath();
    pen.rect(GUTTER, ABOVE, this.span, this.depth);
    pen.clip();
    this.paintMeasurements(pen);
    this.paintTracks(pen);
    this.paintGaps(pen, ABOVE, this.depth, true);
  }

  paintAxes(pen) {
    for (let azimuth = -180; azimuth <= 180; azimuth += 45) {
      const y = Math.round(this.y(azimuth));
      pen.fillStyle = azimuth % 90 ? COLOURS.desk : COLOURS.line;
      pen.fillRect(GUTTER, y, this.span, 1);
      if (azimuth % 90) continue;
      const side = (!this.app.fixed && SIDES[azimuth]) || "";
      label(pen, `${side} ${degreesText(azimuth)}`, GUTTER - 6, y, "right");
    }
    let free = 0;
    for (const { time, text } of this.timeline.ticks(this.span / 80)) {
      const [x, half] = [Math.round(this.x(time)), pen.measureText(text).width / 2];
      const middle = Math.min(x, GUTTER + this.span - half);
      pen.fillStyle = COLOURS.line;
      pen.fillRect(x, ABOVE, 1, this.depth + 4);
      if (middle - half < free) continue;
      label(pen, text, middle, ABOVE + this.depth + 14);
      free = middle + half + 8;
    }
  }

  paintMeasurements(pen) {
    const { recording, fixed } = this.app;
    const { sectors, offset, block, rate } = recording.facts;
    const image = new ImageData(this.span, sectors);
    const sums = new Float32Array(sectors);
    this.pixelBlocks(block / rate / 2 - offset).forEach(([first, end], x) => {
      recording.sumSectors(sums, first, end, fixed);
      // Between a sum, which would turn an hour black, and a mean, which would hide a short word.
      const strength = 0.7 / Math.max(end - first, 1) ** 0.75;
      for (let sector = 0; sector < sectors; sector++) {
        if (!sums[sector]) continue;
        const at = 4 * ((sectors - 1 - sector) * this.span + x);
        image.data[at] = 52;
        image.data[at + 1] = 62;
        image.data[at + 2] = 80;
        image.data[at + 3] = 220 * (1 - Math.exp(-strength * sums[sector]));
      }
    });
    const sheet = Object.assign(document.createElement("canvas"), { width: this.span, height: sectors });
    sheet.getContext("2d").putImageData(image, 0, 0);
    pen.drawImage(sheet, GUTTER, ABOVE, this.span, this.depth);
  }

  paintTracks(pen) {
    const { speakers } = this.app.recording;
    const { stream } = this.app.player;
    pen.lineCap = "round";
    for (const [id, { quiet, talking }] of this.trackPaths()) {
      pen.globalAlpha = stream === MIXTURE || stream === id ? 1 : 0.35;
      pen.strokeStyle = speakers.get(id).colour;
      pen.lineWidth = 1;
      pen.stroke(quiet);
      pen.lineWidth = 3;
      pen.stroke(talking);
    }
    pen.globalAlpha = 1;
  }

  trackPaths() {
    const { recording, fixed } = this.app;
    const [first, end] = recording.blocksIn(this.timeline.timeAt(0) - 0.1, this.timeline.timeAt(1) + 0.1);
    const stride = Math.max(1, Math.floor((end - first) / this.span));
    const reach = ((stride + 0.5) * recording.facts.block) / recording.facts.rate;
    const paths = new Map();
    // From a multiple of the stride, so that panning shows the same points.
    for (let block = first - (first % stride); block < end; block += stride) {
      const time = recording.ends[block];
      const x = this.x(time);
      for (const { id, azimuth, talking } of recording.tracksAt(block, fixed)) {
        if (!paths.has(id)) paths.set(id, { quiet: new Path2D(), talking: new Path2D() });
        const own = paths.get(id);
        const here = { time, x, azimuth };
        // Over many blocks, a leap is more likely a new place than a path.
        const leap = stride > 4 && own.last && Math.abs(wrap(azimuth - own.last.azimuth)) > 20;
        const joined = own.last && time - own.last.time < reach && !leap;
        this.segment(talking ? own.talking : own.quiet, joined ? own.last : here, here);
        own.last = here;
      }
    }
    return paths;
  }

  /** The short way round: through ±180° it leaves by one edge and comes in by the other. */
  segment(path, from, to) {
    const turn = wrap(to.azimuth - from.azimuth);
    const crosses = Math.abs(to.azimuth - from.azimuth) > 180;
    for (const start of crosses ? [from.azimuth, to.azimuth - turn] : [from.azimuth]) {
      path.moveTo(from.x, this.y(start));
      path.lineTo(to.x + 0.01, this.y(start + turn));
    }
  }
}
