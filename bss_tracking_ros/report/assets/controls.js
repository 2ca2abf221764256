// The bar of controls, and the keyboard.

// A clock between these two counts from 1970, and is shown as a date. Any other is simulated.
const FIRST_DATE = 1e8; // seconds
const LAST_DATE = 1e11; // seconds

class Controls {
  constructor(app) {
    this.app = app;
    const { player, recording } = app;
    const on = (id, type, act) =>
      byId(id).addEventListener(type, ({ target }) => {
        act(target.value);
        app.refresh();
      });
    append(byId("stream"), "option", "Mixture").value = MIXTURE;
    for (const id of recording.speakers.keys()) {
      append(byId("stream"), "option", `Speaker ${id}`).value = id;
    }
    byId("frame-choice").hidden = !recording.turning;
    if (recording.facts.fixedFrame) byId("frame").options[1].text += ` (${recording.facts.fixedFrame})`;
    byId("viewpoint-choice").hidden = !recording.hasArrayGroup;
    recording.facts.arrays.forEach(({ name }, index) => {
      append(byId("viewpoint"), "option", name).value = index;
    });
    // Firefox keeps a form's values over a reload.
    byId("volume").value = 0;
    byId("frame").value = "array";
    on("play", "click", () => this.toggle());
    on("stream", "change", (id) => player.choose(Number(id)));
    on("volume", "input", (decibels) => player.setVolume(10 ** (decibels / 20)));
    on("frame", "change", (frame) => (app.fixed = frame === "fixed"));
    on("viewpoint", "change", (index) => recording.seeFrom(Number(index)));
    on("zoom-in", "click", () => this.zoom(2));
    on("zoom-out", "click", () => this.zoom(0.5));
    on("zoom-all", "click", () => this.zoom(0));
    // A control gives up the focus after a click, so that Space plays and does not press it again.
    document.addEventListener("click", ({ target, detail }) => {
      if (detail) target.closest("button, summary")?.blur();
    });
    document.addEventListener("keydown", (event) => this.key(event));
  }

  toggle() {
    const { player } = this.app;
    if (player.playing) player.pause();
    else player.play();
  }

  /** Zoom about the playhead if it is in view, or else about the middle. A factor of 0 shows all. */
  zoom(factor) {
    const { timeline, player } = this.app;
    const share = timeline.share(player.time);
    timeline.zoom(factor, share >= 0 && share <= 1 ? share : 0.5);
  }

  /** Move the playhead, and right through a gap if it would land in one. */
  step(seconds) {
    const { player, recording } = this.app;
    const gap = recording.gapAt(player.time + seconds);
    if (!gap) player.seek(player.time + seconds);
    else player.seek(seconds > 0 ? gap.end : gap.start + seconds);
  }

  /** Seek to the next or the previous turn: of the chosen speaker, or with the mixture of any. */
  changeTurn(forward) {
    const { player, recording } = this.app;
    const { turns } = recording.speakers.get(player.stream) ?? recording;
    const turn = forward
      ? turns.find(({ start }) => start > player.time)
      : turns.findLast(({ start }) => start < player.time - (player.playing ? 1 : 0));
    if (turn) player.seek(turn.start);
  }

  key(event) {
    const { player, recording } = this.app;
    const { key, target } = event;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (key === " " && target.matches("button, summary")) return;
    if (key !== " " && target.matches("select, input")) return;
    const stride = event.shiftKey ? 10 : 1;
    const act = {
      " ": () => event.repeat || this.toggle(),
      arrowleft: () => this.step(-stride),
      arrowright: () => this.step(stride),
      home: () => player.seek(0),
      end: () => player.seek(recording.duration),
      n: () => this.changeTurn(true),
      p: () => this.changeTurn(false),
      m: () => player.choose(MIXTURE),
      "+": () => this.zoom(2),
      "=": () => this.zoom(2),
      "-": () => this.zoom(0.5),
      0: () => this.zoom(0),
    }[key.toLowerCase()];
    if (!act) return;
    event.preventDefault();
    act();
    this.app.refresh();
  }

  draw() {
    setText(byId("play"), this.app.player.playing ? "Pause" : "Play");
    byId("stream").value = this.app.player.stream;
  }

  follow(time) {
    const { duration, facts } = this.app.recording;
    setText(byId("time"), `${clockText(time, 2)} / ${clockText(duration, 2)}`);
    if (facts.startTime === null) return;
    const clock = facts.startTime + time;
    const isDate = clock >= FIRST_DATE && clock < LAST_DATE;
    const date = isDate && new Date(Math.round(1000 * clock)).toISOString().replace("T", " ");
    setText(byId("clock"), `${date ? date.replace("Z", " UTC ·") : "clock"} ${clock.toFixed(3)} s`);
  }
}
