// A row for the mixture and for each speaker: a button that plays them, and where they are now.

class SpeakerView {
  constructor(app) {
    this.app = app;
    this.rows = new Map();
    if (app.recording.hasArrayGroup) setText(byId("second-place"), "x, y, z (m)");
    this.addRow(MIXTURE, "Mixture", COLOURS.level, "");
    for (const { id, colour, turns } of app.recording.speakers.values()) {
      const talked = turns.reduce((sum, turn) => sum + turn.end - turn.start, 0);
      this.addRow(id, String(id), colour, clockText(talked, 1));
    }
  }

  addRow(id, name, colour, talked) {
    const row = append(byId("speakers").tBodies[0], "tr");
    const button = append(append(row, "td"), "button");
    button.style.setProperty("--colour", colour);
    button.setAttribute("aria-label", id === MIXTURE ? "Play the mixture" : `Play speaker ${id}`);
    button.addEventListener("click", () => this.app.toggleStream(id));
    const [azimuth, elevation] = [append(row, "td"), append(row, "td")];
    append(row, "td", talked);
    this.rows.set(id, { row, button, name, azimuth, elevation });
  }

  draw() {
    const { stream, playing } = this.app.player;
    for (const [id, { button, name }] of this.rows) {
      button.setAttribute("aria-pressed", id === stream);
      setText(button, `${playing && id === stream ? "■" : "►"} ${name}`);
    }
  }

  follow(time) {
    const { recording, fixed } = this.app;
    const tracks = recording.tracksAt(recording.blockAt(time), fixed);
    for (const [id, { row, azimuth, elevation }] of this.rows) {
      const track = tracks.find((each) => each.id === id);
      if (track?.talking && !row.classList.contains("talking")) scrollList(byId("roster"), row);
      row.classList.toggle("talking", Boolean(track?.talking));
      setText(azimuth, track ? degreesText(track.azimuth) : "");
      const position = track?.place ? [...track.place.point, track.place.height] : [];
      if (recording.hasArrayGroup) setText(elevation, position.map(metresText).join(", "));
      else setText(elevation, track ? degreesText(track.elevation) : "");
    }
  }
}
