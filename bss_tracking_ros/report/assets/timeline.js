// The stretch of the recording that is in view. A long gap is folded, so that hours of lost audio
// leave space for the rest. A "place" is a coordinate on that folded axis, in seconds.

const LONG_GAP = 2; // seconds; a longer gap is folded, and the player jumps over it
const NARROWEST = 1; // seconds in view at the highest zoom
// The spacings that the time axis may have, in seconds.
const TICKS = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600];

function interpolate(value, from, to) {
  const i = clamp(firstWhere(from.length, (k) => from[k] > value), 1, from.length - 1);
  const run = from[i] - from[i - 1];
  return to[i - 1] + (run ? ((value - from[i - 1]) / run) * (to[i] - to[i - 1]) : 0);
}

class Timeline {
  constructor(recording) {
    const long = recording.gaps.filter((gap) => gap.end - gap.start > LONG_GAP);
    const recorded = recording.duration - recording.lost;
    const folded = Math.max(LONG_GAP, recorded * Math.min(0.06, 0.2 / long.length));
    // The knots of the piecewise linear axis. From each even one to the next, time is not folded.
    this.times = [0];
    this.places = [0];
    const addKnot = (time, maxWidth) => {
      this.places.push(this.places.at(-1) + Math.min(time - this.times.at(-1), maxWidth));
      this.times.push(time);
    };
    for (const gap of long) {
      addKnot(gap.start, Infinity);
      addKnot(gap.end, folded);
    }
    addKnot(recording.duration || NARROWEST, Infinity);
    this.length = this.places.at(-1);
    this.left = 0;
    this.width = this.length;
  }

  place(time) {
    return interpolate(time, this.times, this.places);
  }

  /** How far across the view `time` is: 0 to 1 if it is in view. */
  share(time) {
    return (this.place(time) - this.left) / this.width;
  }

  timeAt(share) {
    return interpolate(this.left + share * this.width, this.places, this.times);
  }

  pan(shares) {
    this.left = clamp(this.left + shares * this.width, 0, this.length - this.width);
  }

  /** Magnify by `factor`, keeping what is at `share` where it is. */
  zoom(factor, share) {
    const anchor = this.left + share * this.width;
    this.width = Math.min(Math.max(this.width / factor, NARROWEST), this.length);
    this.left = anchor;
    this.pan(-share);
  }

  reveal(time) {
    const share = this.share(time);
    if (share < 0 || share > 1) this.pan(share - 0.1);
  }

  /** About `count` round times in view, none of them inside a folded gap. */
  ticks(count) {
    const least = this.width / count;
    const step = TICKS.find((each) => each >= least) ?? 86400 * Math.ceil(least / 86400);
    const [first, last] = [this.timeAt(0), this.timeAt(1)];
    const ticks = [];
    for (let i = 0; i < this.times.length; i += 2) {
      const end = Math.min(this.times[i + 1], last) + 1e-6;
      for (let k = Math.ceil(Math.max(this.times[i], first) / step); k * step <= end; k++) {
        ticks.push({ time: k * step, text: clockText(k * step, step < 1 ? 1 : 0) });
      }
    }
    return ticks;
  }
}
