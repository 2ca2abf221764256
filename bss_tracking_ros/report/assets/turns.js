// Who spoke when: a lane for each speaker.

const LANE = 24; // pixels in a lane's height
// With more speakers than this, only those in view get a lane, and lanes get thinner.
const LANES = 10;

class TurnView extends Strip {
  constructor(app) {
    super(app, "turns", "Each speaker's turns against time");
    this.speakers = [...app.recording.speakers.values()].filter((each) => each.turns.length);
    this.lanes = [];
    this.element.style.height = `${LANE * Math.min(this.speakers.length, LANES)}px`;
    byId("nobody").hidden = this.speakers.length > 0;
  }

  paint(ctx, height) {
    const [from, to] = [this.timeline.timeAt(0), this.timeline.timeAt(1)];
    const inView = (turn) => turn.end > from && turn.start < to;
    const few = this.speakers.length <= LANES;
    this.lanes = this.speakers.filter((speaker) => few || speaker.turns.some(inView));
    this.lane = Math.min(LANE, height / this.lanes.length);
    const labelEvery = Math.ceil(12 / this.lane);
    const margin = this.lane > 8 ? this.lane / 7 : 0;
    this.lanes.forEach(({ id, colour, turns }, index) => {
      const [top, laneHeight] = [index * this.lane + margin, this.lane - 2 * margin];
      const chosen = id === this.app.player.stream;
      if (index % labelEvery === Math.floor(labelEvery / 2)) {
        const y = clamp(top + laneHeight / 2, 6, height - 6);
        label(ctx, String(id), GUTTER - 8, y, "right", chosen ? COLOURS.accent : COLOURS.ink);
      }
      ctx.fillStyle = chosen ? COLOURS.line : COLOURS.desk;
      ctx.fillRect(GUTTER, top, this.plotWidth, laneHeight);
      ctx.fillStyle = colour;
      for (const turn of turns) if (inView(turn)) this.bar(ctx, turn.start, turn.end, top, laneHeight);
    });
    this.paintGaps(ctx, 0, height);
  }

  /** A click on a lane's number plays that speaker. */
  click(share, y) {
    const speaker = this.lanes[Math.floor(y / this.lane)];
    if (share < 0 && speaker) this.app.toggleStream(speaker.id);
    else super.click(share);
  }
}
