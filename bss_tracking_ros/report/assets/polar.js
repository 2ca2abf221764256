// The array from above at the playhead: x points up and y to the left, as the robot sees it.

const RECENT = 0.3; // seconds of measurements that are shown

/** Calls its subclass's `paint` whenever the playhead is in another block. */
class PlanView {
  constructor(app) {
    this.app = app;
    this.canvas = byId("polar");
    this.sums = new Float32Array(app.recording.facts.sectors);
  }

  draw() {
    this.block = null;
  }

  follow(time) {
    const block = this.app.recording.blockAt(time);
    if (block === this.block) return;
    this.block = block;
    this.paint(block);
  }
}

class PolarView extends PlanView {
  paint(block) {
    const { recording, fixed } = this.app;
    const { ctx, width } = clearCanvas(this.canvas);
    ctx.translate(width / 2, width / 2);
    this.radius = Math.max(width / 2 - 40, 1);
    this.paintDial(ctx);
    if (block < 0) {
      label(ctx, "no audio here", 0, -10, "center", COLOURS.ink);
      this.canvas.setAttribute("aria-label", "No audio here");
      return;
    }
    const tracks = recording.tracksAt(block, fixed);
    this.paintMeasurements(ctx, block);
    this.paintArray(ctx, recording.yaw(block, fixed));
    for (const track of tracks) this.paintTrack(ctx, track);
    const words = tracks.map(({ id, azimuth }) => `Speaker ${id} at ${degreesText(azimuth)}`);
    this.canvas.setAttribute("aria-label", words.join(", ") || "Nobody is tracked");
  }

  /** The point at `azimuth`, a `share` of the radius out. */
  at(azimuth, share) {
    const angle = radians(azimuth);
    return [-Math.sin(angle) * share * this.radius, -Math.cos(angle) * share * this.radius];
  }

  ray(ctx, azimuth, from, to) {
    ctx.beginPath();
    ctx.moveTo(...this.at(azimuth, from));
    ctx.lineTo(...this.at(azimuth, to));
    ctx.stroke();
  }

  circle(ctx, [x, y], radius) {
    ctx.beginPath();
    ctx.arc(x, y, radius, 0, 2 * Math.PI);
  }

  paintDial(ctx) {
    ctx.strokeStyle = COLOURS.line;
    for (const share of [0.5, 1]) {
      this.circle(ctx, [0, 0], share * this.radius);
      ctx.stroke();
    }
    for (let azimuth = -135; azimuth <= 180; azimuth += 45) {
      this.ray(ctx, azimuth, 0.5, 1);
      label(ctx, degreesText(azimuth), ...this.at(azimuth, 1 + 26 / this.radius));
    }
  }

  paintMeasurements(ctx, block) {
    const { recording, fixed } = this.app;
    const first = recording.blockFrom(recording.ends[block] - RECENT);
    recording.sumSectors(this.sums, first, block + 1, fixed);
    ctx.strokeStyle = COLOURS.level;
    ctx.lineWidth = 2;
    this.sums.forEach((sum, sector) => {
      const azimuth = ((sector + 0.5) / this.sums.length - 0.5) * 360;
      if (sum) this.ray(ctx, azimuth, 0.5, 1 - 0.5 * Math.exp(-sum / 5));
    });
  }

  paintArray(ctx, yaw) {
    const { facts, columns, inputs } = this.app.recording;
    ctx.lineWidth = 1;
    ctx.strokeStyle = COLOURS.quiet;
    for (const [name, azimuth] of [["x", yaw], ["y", yaw + 90]]) {
      this.ray(ctx, azimuth, 0, 0.38);
      ctx.beginPath();
      for (const [turn, share] of [[-4, 0.34], [0, 0.38], [4, 0.34]]) {
        ctx.lineTo(...this.at(azimuth + turn, share));
      }
      ctx.stroke();
      label(ctx, name, ...this.at(azimuth, 0.44));
    }
    const extent = Math.max(...facts.microphones.map(([x, y]) => Math.hypot(x, y)), 1e-3);
    const few = facts.microphones.length <= 8;
    ctx.font = "9px system-ui, sans-serif";
    facts.microphones.forEach(([x, y], index) => {
      const point = this.at(yaw + (Math.atan2(y, x) * 180) / Math.PI, (0.24 * Math.hypot(x, y)) / extent);
      ctx.fillStyle = columns.dead[this.block * inputs + index] ? COLOURS.clipped : COLOURS.ink;
      this.circle(ctx, point, few ? 7 : 3);
      ctx.fill();
      if (few) label(ctx, String(facts.channels[index]), ...point, "center", COLOURS.paper);
    });
  }

  paintTrack(ctx, { id, azimuth, talking }) {
    const { colour } = this.app.recording.speakers.get(id);
    const point = this.at(azimuth, 1);
    ctx.strokeStyle = colour;
    ctx.lineWidth = 2;
    if (talking) this.ray(ctx, azimuth, 0.5, 1);
    paintBadge(ctx, point, 12, id, colour, talking);
  }
}

/** A speaker's id in a ring of their colour, which is filled while they talk. */
function paintBadge(ctx, point, radius, id, colour, talking) {
  ctx.strokeStyle = colour;
  ctx.lineWidth = 2;
  ctx.fillStyle = talking ? colour : COLOURS.paper;
  ctx.beginPath();
  ctx.arc(...point, radius, 0, 2 * Math.PI);
  ctx.fill();
  ctx.stroke();
  ctx.font = "bold 11px system-ui, sans-serif";
  const [red, green, blue] = colour.match(/\w\w/g).map((part) => parseInt(part, 16));
  const dark = talking && 0.3 * red + 0.6 * green + 0.1 * blue < 130;
  label(ctx, String(id), ...point, "center", dark ? COLOURS.paper : COLOURS.ink);
}
