// Holds what the views share, and tells them when to draw.

class App {
  constructor(recording) {
    this.recording = recording;
    this.fixed = false; // whether azimuths are shown in the fixed frame, and not the array's
    this.timeline = new Timeline(recording);
    this.player = new Player(recording, () => {
      this.timeline.reveal(this.player.time);
      this.refresh();
    });
    const Plan = recording.hasArrayGroup ? FloorView : PolarView;
    this.views = [
      Controls, DirectionView, TurnView, Overview, Plan, SpeakerView, TranscriptView, ChannelView,
    ].map((View) => new View(this));
    new ResizeObserver(() => this.refresh()).observe(document.body);
  }

  /** Play one stream, from the speaker's next turn unless they talk now; or stop playing it. */
  toggleStream(stream) {
    const { player, recording } = this;
    if (player.playing && player.stream === stream) return player.pause();
    const turns = recording.speakers.get(stream)?.turns ?? [];
    const turn = turns.find(({ end }) => end > player.time) ?? turns[0];
    player.choose(stream);
    if (turn && (player.time < turn.start || player.time >= turn.end)) player.seek(turn.start);
    player.play();
  }

  /** Have the views catch up at the next frame. */
  refresh() {
    this.request ??= requestAnimationFrame(() => this.render());
  }

  render() {
    const { player, timeline } = this;
    const { time, playing, stream } = player;
    this.request = null;
    // The view pages on when the playhead runs out of it, but not if the user has panned away.
    const wasInView = Math.abs(timeline.share(this.time) - 0.5) <= 0.5;
    if (playing && wasInView) timeline.reveal(time);
    this.time = time;
    const size = [document.body.clientWidth, devicePixelRatio];
    const { viewpoint } = this.recording;
    const state = [timeline.left, timeline.width, this.fixed, viewpoint, stream, playing, size].join();
    if (state !== this.drawnState) for (const view of this.views) view.draw();
    this.drawnState = state;
    for (const view of this.views) view.follow(time);
    if (playing) this.refresh();
  }
}

try {
  const recording = await Recording.load();
  describeRecording(recording);
  window.report = new App(recording); // for the console and for tests
  window.report.render();
  document.body.dataset.state = "ready";
} catch (error) {
  setText(byId("summary"), `This report cannot be shown: ${error.message}`);
  document.body.dataset.state = "failed";
  throw error;
}
