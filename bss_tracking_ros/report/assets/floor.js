// Several arrays from above, in place of the polar view, and with its axes: x up and y to the left.

const TRAIL = 3; // seconds of a path that are bold
const STRAYS = 0.01; // of the positions, on each side, which the plan need not hold
const [MARGIN, RULER] = [0.6, 26]; // metres around the arrays and paths; pixels for the numbers
const FAN = 0.9; // metres that the strongest measurements reach

class FloorView extends AboveView {
  constructor(app) {
    super(app);
    setText(byId("now-note"), "From above, in metres");
  }

  paint(block) {
    const { recording, fixed } = this.app;
    const { pen, width } = freshPen(this.canvas);
    if (width <= RULER) return;
    this.prepare(width);
    pen.drawImage(this.ground, 0, 0, width, width);
    if (block < 0) {
      label(pen, "no audio here", width / 2, width / 2, "center", COLOURS.ink);
      this.canvas.setAttribute("aria-label", "No audio here");
      return;
    }
    this.keepInside(pen, width);
    const tracks = recording.tracksAt(block, fixed).filter(({ place }) => place);
    const { arrays } = recording.facts;
    const centres = arrays.map(({ centre }) => turned(centre, recording.yaw(block, fixed)));
    centres.forEach((centre, index) => this.paintMeasurements(pen, centre, index));
    this.paintPaths(pen, recording.blockFrom(recording.ends[block] - TRAIL), block + 1, 3);
    for (const track of tracks) this.paintEllipse(pen, track);
    this.names = [];
    centres.forEach((centre, index) => this.paintArray(pen, centre, arrays[index], width));
    for (const { id, place, talking } of tracks) {
      const point = this.at(place.point); // a stray stays at the edge
      const inside = [clamp(point[0], RULER + 9, width - 9), clamp(point[1], 9, width - RULER - 9)];
      paintBadge(pen, inside, 8, id, recording.speakers.get(id).colour, talking);
    }
    const words = tracks.map(({ id, place: { point: [x, y] } }) =>
      `Speaker ${id} at x ${metresText(x)} m, y ${metresText(y)} m`);
    this.canvas.setAttribute("aria-label", words.join(", ") || "Nobody is tracked");
  }

  /** The pixel of a point in metres. */
  at([x, y]) {
    return [RULER + (this.left - y) * this.scale, (this.top - x) * this.scale];
  }

  keepInside(pen, width) {
    pen.beginPath();
    pen.rect(RULER, 0, width - RULER, width - RULER);
    pen.clip();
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

  /** The grid and the whole recording's paths are slow to paint, and seldom change. */
  prepare(width) {
    const look = [width, this.app.fixed, devicePixelRatio].join();
    if (look === this.look) return;
    this.look = look;
    this.fit(width - RULER);
    this.ground = document.createElement("canvas");
    this.ground.width = this.ground.height = this.canvas.width;
    const pen = this.ground.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    this.paintGrid(pen, width - RULER);
    this.keepInside(pen, width);
    pen.globalAlpha = 0.4;
    this.paintPaths(pen, 0, this.app.recording.blocks, 1.5);
  }

  fit(pixels) {
    const { recording, fixed } = this.app;
    const [xs, ys] = [[], []];
    this.eachTalking(0, recording.blocks, (_, [x, y]) => [xs.push(x), ys.push(y)]);
    const yaws = fixed ? new Set(recording.columns.heading.map((tenths) => tenths / 10)) : [0];
    const centres = [...yaws].flatMap((yaw) => recording.facts.arrays.map(({ centre }) => turned(centre, yaw)));
    const [[back, front], [right, left]] = [xs, ys].map((values, axis) => {
      const sorted = Float32Array.from(values).sort();
      const strays = Math.floor(STRAYS * sorted.length);
      const ends = sorted.length ? [sorted[strays], sorted.at(-1 - strays)] : [];
      const all = [...ends, ...centres.map((centre) => centre[axis])];
      return [Math.min(...all), Math.max(...all)];
    });
    this.side = Math.max(front - back, left - right, 2) + 2 * MARGIN;
    this.top = (front + back + this.side) / 2;
    this.left = (left + right + this.side) / 2;
    this.scale = pixels / this.side;
  }

  paintGrid(pen, pixels) {
    const step = [0.5, 1, 2, 5, 10, 20].find((metres) => metres * this.scale >= 36) ?? 50;
    const lines = (end) => {
      const first = Math.ceil((end - this.side) / step);
      return Array.from({ length: Math.floor(end / step) - first + 1 }, (_, i) => (first + i) * step);
    };
    const line = (value, ...box) => {
      pen.fillStyle = value ? COLOURS.line : COLOURS.level;
      pen.fillRect(...box);
      return String(value).replace("-", "−");
    };
    for (const x of lines(this.top)) {
      const down = Math.round(this.at([x, 0])[1]);
      const text = line(x, RULER, down, pixels, 1);
      if (down > 20) label(pen, text, RULER - 3, down, "right");
    }
    for (const y of lines(this.left)) {
      const across = Math.round(this.at([0, y])[0]);
      const text = line(y, across, 0, 1, pixels);
      if (across > RULER + 14 && across < RULER + pixels - 12) label(pen, text, across, pixels + 12);
    }
    pen.strokeStyle = COLOURS.line;
    pen.strokeRect(RULER + 0.5, 0.5, pixels - 1, pixels - 1);
    label(pen, "x ↑", RULER - 3, 7, "right", COLOURS.ink);
    label(pen, "← y", RULER - 3, pixels + 12, "right", COLOURS.ink);
  }

  /** Each speaker's path while they talk. It breaks at a pause and at lost audio. */
  paintPaths(pen, first, end, thickness) {
    const { speakers, columns } = this.app.recording;
    const paths = new Map();
    this.eachTalking(first, end, (id, point, block) => {
      if (!paths.has(id)) paths.set(id, { path: new Path2D() });
      const own = paths.get(id);
      const pixel = this.at(point);
      const broken = own.block !== block - 1 || columns.skip[block];
      own.block = block;
      if (broken) own.path.moveTo(...pixel);
      else if (Math.hypot(pixel[0] - own.pixel[0], pixel[1] - own.pixel[1]) < 1) return;
      own.path.lineTo(pixel[0] + 0.01, pixel[1]); // so that a single point shows
      own.pixel = pixel;
    });
    pen.lineWidth = thickness;
    pen.lineCap = pen.lineJoin = "round";
    for (const [id, { path }] of paths) {
      pen.strokeStyle = speakers.get(id).colour;
      pen.stroke(path);
    }
  }

  paintMeasurements(pen, [x, y], array) {
    const { recording, fixed } = this.app;
    const first = recording.blockFrom(recording.ends[this.block] - RECENT);
    recording.sumSectors(this.sums, first, this.block + 1, fixed, array);
    pen.strokeStyle = COLOURS.level;
    pen.lineWidth = 1;
    pen.beginPath();
    this.sums.forEach((sum, sector) => {
      if (!sum) return;
      const azimuth = ((sector + 0.5) / this.sums.length - 0.5) * 360;
      const [dx, dy] = turned([FAN * (1 - Math.exp(-sum / 10)), 0], azimuth);
      pen.moveTo(...this.at([x, y]));
      pen.lineTo(...this.at([x + dx, y + dy]));
    });
    pen.stroke();
  }

  paintEllipse(pen, { id, place: { point, major, minor, slant } }) {
    pen.fillStyle = pen.strokeStyle = this.app.recording.speakers.get(id).colour;
    pen.lineWidth = 1;
    pen.beginPath();
    pen.ellipse(...this.at(point), minor * this.scale, major * this.scale, -radians(slant), 0, 2 * Math.PI);
    pen.stroke();
    pen.globalAlpha = 0.18;
    pen.fill();
    pen.globalAlpha = 1;
  }

  /** A dot with a stroke along the array's x axis; red if any of its microphones is dead. */
  paintArray(pen, centre, { name, front, first, count }, width) {
    const { recording, fixed } = this.app;
    const start = this.block * recording.inputs + first;
    const dead = recording.columns.dead.subarray(start, start + count).some(Boolean);
    const [across, down] = this.at(centre);
    const [x, y] = turned(front, recording.yaw(this.block, fixed));
    pen.fillStyle = pen.strokeStyle = dead ? COLOURS.clipped : COLOURS.ink;
    pen.lineWidth = 2;
    pen.beginPath();
    pen.moveTo(across, down);
    pen.lineTo(across - 12 * y, down - 12 * x);
    pen.stroke();
    pen.beginPath();
    pen.arc(across, down, 5, 0, 2 * Math.PI);
    pen.fill();
    const text = shortened(name);
    const half = pen.measureText(text).width / 2 + 2;
    const middle = clamp(across, RULER + half, width - half);
    const step = x < -0.5 ? -13 : 13; // away from the stroke, until it is clear of the other names
    let line = down + step;
    const covers = (other) => Math.abs(other.line - line) < 12 && Math.abs(other.middle - middle) < other.half + half;
    while (this.names.some(covers)) line += step;
    this.names.push({ line, middle, half });
    label(pen, text, middle, line, "center", COLOURS.ink);
  }
}
