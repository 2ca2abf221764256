// Several arrays from above, in place of the polar view, and with its axes: x up and y to the left.

const TRAIL = 3; // seconds of a path that are bold
const OUTLIERS = 0.01; // the share of the positions, on each side, that may lie outside the plan
const MARGIN = 0.6; // metres around the arrays and the paths
const RULER = 26; // pixels for the axes' numbers
const FAN = 0.9; // metres: the length of the strongest measurements' rays

class FloorView extends PlanView {
  constructor(app) {
    super(app);
    setText(byId("now-note"), "From above, in metres");
  }

  paint(block) {
    const { recording, fixed } = this.app;
    const { ctx, width } = clearCanvas(this.canvas);
    if (width <= RULER) return;
    this.prepare(width);
    ctx.drawImage(this.background, 0, 0, width, width);
    if (block < 0) {
      label(ctx, "no audio here", width / 2, width / 2, "center", COLOURS.ink);
      this.canvas.setAttribute("aria-label", "No audio here");
      return;
    }
    this.keepInside(ctx, width);
    const tracks = recording.tracksAt(block, fixed).filter(({ place }) => place);
    const { arrays } = recording.facts;
    const centres = arrays.map(({ centre }) => turned(centre, recording.yaw(block, fixed)));
    centres.forEach((centre, index) => this.paintMeasurements(ctx, centre, index));
    this.paintPaths(ctx, recording.blockFrom(recording.ends[block] - TRAIL), block + 1, 3);
    for (const track of tracks) this.paintEllipse(ctx, track);
    this.names = [];
    centres.forEach((centre, index) => this.paintArray(ctx, centre, arrays[index], width));
    for (const { id, place, talking } of tracks) {
      const point = this.at(place.point); // an outlier stays at the edge
      const inside = [clamp(point[0], RULER + 9, width - 9), clamp(point[1], 9, width - RULER - 9)];
      paintBadge(ctx, inside, 8, id, recording.speakers.get(id).colour, talking);
    }
    const words = tracks.map(({ id, place: { point: [x, y] } }) =>
      `Speaker ${id} at x ${metresText(x)} m, y ${metresText(y)} m`);
    this.canvas.setAttribute("aria-label", words.join(", ") || "Nobody is tracked");
  }

  /** The pixel of a point in metres. */
  at([x, y]) {
    return [RULER + (this.left - y) * this.scale, (this.top - x) * this.scale];
  }

  keepInside(ctx, width) {
    ctx.beginPath();
    ctx.rect(RULER, 0, width - RULER, width - RULER);
    ctx.clip();
  }

  /** Call `visit` with the id, point and block of each track that talks in a range of blocks. */
  eachTalking(first, end, visit) {
    const { recording, fixed } = this.app;
    const { trackRows, columns, facts } = recording;
    for (let block = first; block < end; block++) {
      for (let row = trackRows[block]; row < trackRows[block + 1]; row++) {
        if (columns.activity[row] < facts.talking) continue;
        const place = recording.placeOf(row, recording.yaw(block, fixed));
        if (place) visit(columns.id[row], place.point, block);
      }
    }
  }

  /** Cache the grid and the whole recording's paths, which are slow to paint and seldom change. */
  prepare(width) {
    const state = [width, this.app.fixed, devicePixelRatio].join();
    if (state === this.paintedState) return;
    this.paintedState = state;
    this.fit(width - RULER);
    this.background = document.createElement("canvas");
    this.background.width = this.background.height = this.canvas.width;
    const ctx = this.background.getContext("2d");
    ctx.scale(devicePixelRatio, devicePixelRatio);
    ctx.font = "11px system-ui, sans-serif";
    ctx.textBaseline = "middle";
    this.paintGrid(ctx, width - RULER);
    this.keepInside(ctx, width);
    ctx.globalAlpha = 0.4;
    this.paintPaths(ctx, 0, this.app.recording.blocks, 1.5);
  }

  /** Choose the square in metres that holds the arrays and the paths, and its scale. */
  fit(pixels) {
    const { recording, fixed } = this.app;
    const [xs, ys] = [[], []];
    this.eachTalking(0, recording.blocks, (_, [x, y]) => [xs.push(x), ys.push(y)]);
    const yaws = fixed ? new Set(recording.columns.heading.map((tenths) => tenths / 10)) : [0];
    const centres = [...yaws].flatMap((yaw) => recording.facts.arrays.map(({ centre }) => turned(centre, yaw)));
    const [[back, front], [right, left]] = [xs, ys].map((values, axis) => {
      const sorted = Float32Array.from(values).sort();
      const outliers = Math.floor(OUTLIERS * sorted.length);
      const ends = sorted.length ? [sorted[outliers], sorted.at(-1 - outliers)] : [];
      const all = [...ends, ...centres.map((centre) => centre[axis])];
      return [Math.min(...all), Math.max(...all)];
    });
    this.side = Math.max(front - back, left - right, 2) + 2 * MARGIN;
    this.top = (front + back + this.side) / 2;
    this.left = (left + right + this.side) / 2;
    this.scale = pixels / this.side;
  }

  paintGrid(ctx, pixels) {
    const step = [0.5, 1, 2, 5, 10, 20].find((metres) => metres * this.scale >= 36) ?? 50;
    const lines = (end) => {
      const first = Math.ceil((end - this.side) / step);
      return Array.from({ length: Math.floor(end / step) - first + 1 }, (_, i) => (first + i) * step);
    };
    const line = (value, ...box) => {
      ctx.fillStyle = value ? COLOURS.line : COLOURS.level;
      ctx.fillRect(...box);
      return String(value).replace("-", "−");
    };
    for (const x of lines(this.top)) {
      const down = Math.round(this.at([x, 0])[1]);
      const text = line(x, RULER, down, pixels, 1);
      if (down > 20) label(ctx, text, RULER - 3, down, "right");
    }
    for (const y of lines(this.left)) {
      const across = Math.round(this.at([0, y])[0]);
      const text = line(y, across, 0, 1, pixels);
      if (across > RULER + 14 && across < RULER + pixels - 12) label(ctx, text, across, pixels + 12);
    }
    ctx.strokeStyle = COLOURS.line;
    ctx.strokeRect(RULER + 0.5, 0.5, pixels - 1, pixels - 1);
    label(ctx, "x ↑", RULER - 3, 7, "right", COLOURS.ink);
    label(ctx, "← y", RULER - 3, pixels + 12, "right", COLOURS.ink);
  }

  /** Each speaker's path while they talk. It breaks at a pause and at lost audio. */
  paintPaths(ctx, first, end, thickness) {
    const { speakers, columns } = this.app.recording;
    const paths = new Map();
    this.eachTalking(first, end, (id, point, block) => {
      if (!paths.has(id)) paths.set(id, { path: new Path2D() });
      const trace = paths.get(id);
      const pixel = this.at(point);
      const broken = trace.block !== block - 1 || columns.skip[block];
      trace.block = block;
      if (broken) trace.path.moveTo(...pixel);
      else if (Math.hypot(pixel[0] - trace.pixel[0], pixel[1] - trace.pixel[1]) < 1) return;
      trace.path.lineTo(pixel[0] + 0.01, pixel[1]); // so that a single point shows
      trace.pixel = pixel;
    });
    ctx.lineWidth = thickness;
    ctx.lineCap = ctx.lineJoin = "round";
    for (const [id, { path }] of paths) {
      ctx.strokeStyle = speakers.get(id).colour;
      ctx.stroke(path);
    }
  }

  paintMeasurements(ctx, [x, y], array) {
    const { recording, fixed } = this.app;
    const first = recording.blockFrom(recording.ends[this.block] - RECENT);
    recording.sumSectors(this.sums, first, this.block + 1, fixed, array);
    ctx.strokeStyle = COLOURS.level;
    ctx.lineWidth = 1;
    ctx.beginPath();
    this.sums.forEach((sum, sector) => {
      if (!sum) return;
      const azimuth = ((sector + 0.5) / this.sums.length - 0.5) * 360;
      const [dx, dy] = turned([FAN * (1 - Math.exp(-sum / 10)), 0], azimuth);
      ctx.moveTo(...this.at([x, y]));
      ctx.lineTo(...this.at([x + dx, y + dy]));
    });
    ctx.stroke();
  }

  paintEllipse(ctx, { id, place: { point, major, minor, slant } }) {
    ctx.fillStyle = ctx.strokeStyle = this.app.recording.speakers.get(id).colour;
    ctx.lineWidth = 1;
    ctx.beginPath();
    ctx.ellipse(...this.at(point), minor * this.scale, major * this.scale, -radians(slant), 0, 2 * Math.PI);
    ctx.stroke();
    ctx.globalAlpha = 0.18;
    ctx.fill();
    ctx.globalAlpha = 1;
  }

  /** Paint an array as a dot with a stroke along its x axis; red if any microphone is dead. */
  paintArray(ctx, centre, { name, front, first, count }, width) {
    const { recording, fixed } = this.app;
    const start = this.block * recording.inputs + first;
    const dead = recording.columns.dead.subarray(start, start + count).some(Boolean);
    const [across, down] = this.at(centre);
    const [x, y] = turned(front, recording.yaw(this.block, fixed));
    ctx.fillStyle = ctx.strokeStyle = dead ? COLOURS.clipped : COLOURS.ink;
    ctx.lineWidth = 2;
    ctx.beginPath();
    ctx.moveTo(across, down);
    ctx.lineTo(across - 12 * y, down - 12 * x);
    ctx.stroke();
    ctx.beginPath();
    ctx.arc(across, down, 5, 0, 2 * Math.PI);
    ctx.fill();
    const text = shortened(name);
    const half = ctx.measureText(text).width / 2 + 2;
    const middle = clamp(across, RULER + half, width - half);
    // The name moves away from the stroke until it is clear of the other names.
    const step = x < -0.5 ? -13 : 13;
    let line = down + step;
    const covers = (other) => Math.abs(other.line - line) < 12 && Math.abs(other.middle - middle) < other.half + half;
    while (this.names.some(covers)) line += step;
    this.names.push({ line, middle, half });
    label(ctx, text, middle, line, "center", COLOURS.ink);
  }
}
