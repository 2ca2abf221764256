// Who spoke when: a lane for each speaker.

const LANE = 24; // pixels
const LANES = 10; // with more speakers, only those in view get a lane, and lanes get thinner

class TurnView extends Strip {
  constructor(app) {
    super(app, "turns", "Each speaker's turns against time");
    this.speakers = [...app.recording.speakers.values()].filter((each) => each.turns.length);
    this.lanes = [];
    this.element.style.height = `${LANE * Math.min(this.speakers.length, LANES)}px`;
    byId("nobody").hidden = this.speakers.length > 0;
  }

  paint(pen, height) {
    const [from, to] = [this.timeline.timeAt(0), this.timeline.timeAt(1)];
    const inView = (turn) => turn.end > from && turn.start < to;
    const few = this.speakers.length <= LANES;
    this.lanes = this.speakers.filter((speaker) => few || speaker.turns.some(inView));
    this.lane = Math.min(LANE, height / this.lanes.length);
    const named = Math.ceil(12 / this.lane);
    const margin = this.lane > 8 ? this.lane / 7 : 0;
    this.lanes.forEach(({ id, colour, turns }, index) => {
      const [top, depth] = [index * this.lane + margin, this.lane - 2 * margin];
      const chosen = id === this.app.player.stream;
      if (index % named === Math.floor(named / 2)) {
        const y = clamp(top + depth / 2, 6, height - 6);
        label(pen, String(id), GUTTER - 8, y, "right", chosen ? COLOURS.accent : COLOURS.ink);
      }
      pen.fillStyle = chosen ? COLOURS.line : COLOURS.desk;
      pen.fillRect(GUTTER, top, this.span, depth);
      pen.fillStyle = colour;
      for (const turn of turns) if (inView(turn)) this.bar(pen, turn.start, turn.end, top, depth);
    });
    this.paintGaps(pen, 0, height);
  }

  /** A click on a lane's number listens to that speaker. */
  click(share, y) {
    const speaker = this.lanes[Math.floor(y / this.lane)];
    if (share < 0 && speaker) this.app.hear(speaker.id);
    else super.click(share);
  }
}
