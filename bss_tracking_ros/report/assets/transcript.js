// What was said, if that was asked for. A click on a line seeks to it.

class TranscriptView {
  constructor(app) {
    const { facts, speakers } = app.recording;
    this.list = byId("transcript");
    byId("words").hidden = facts.transcripts === null;
    this.lines = (facts.transcripts ?? []).map(({ id, start, end, text }) => {
      const line = append(this.list, "button", "", "said");
      line.style.setProperty("--colour", speakers.get(id).colour);
      append(line, "span", clockText(start, 1), "quiet");
      append(line, "span", `Speaker ${id}`, "quiet");
      append(line, "span", text).dir = "auto";
      line.addEventListener("click", () => app.player.seek(start));
      return { line, start, end };
    });
    this.current = [];
    if (!this.lines.length) append(this.list, "p", "No words were recognised.", "quiet");
  }

  draw() {}

  follow(time) {
    const current = this.lines.filter(({ start, end }) => start <= time && time < end);
    const fresh = current.findLast((each) => !this.current.includes(each));
    for (const each of new Set([...this.current, ...current])) {
      each.line.classList.toggle("current", current.includes(each));
    }
    this.current = current;
    if (fresh) scrollList(this.list, fresh.line);
  }
}
