// A view with time across it. It has a playhead, and seeks, pans and zooms under the pointer.
//
// Every view has `draw()`, called when the stretch in view, the frame, the stream or the window's
// size changes, and `follow(time)`, called when the playhead moves.

const GUTTER = 66; // pixels of labels on the left
const DRAG = 4; // pixels that the pointer must move for a press to be a drag, and not a click

class Strip {
  constructor(app, id, description) {
    this.app = app;
    this.timeline = app.timeline;
    this.element = byId(id);
    this.canvas = append(this.element, "canvas");
    this.canvas.setAttribute("role", "img");
    this.canvas.setAttribute("aria-label", description);
    this.playhead = append(this.element, "div", "", "playhead");
    this.listen();
  }

  x(time) {
    return GUTTER + this.timeline.share(time) * this.plotWidth;
  }

  shareAt(event) {
    return (event.clientX - this.element.getBoundingClientRect().left - GUTTER) / this.plotWidth;
  }

  draw() {
    const { ctx, width, height } = clearCanvas(this.canvas);
    this.plotWidth = Math.max(width - GUTTER, 1);
    if (height) this.paint(ctx, height);
  }

  follow(time) {
    const x = this.x(time);
    this.playhead.hidden = x < GUTTER - 0.5;
    this.playhead.style.transform = `translateX(${x}px)`;
  }

  /** For each column of pixels, the range of blocks at its time plus `shift` seconds. */
  pixelBlocks(shift = 0) {
    const time = (x) => this.timeline.timeAt(x / this.plotWidth) + shift;
    return Array.from({ length: this.plotWidth }, (_, x) =>
      this.app.recording.blocksIn(time(x), time(x + 1)),
    );
  }

  /** Fill from `start` to `end`, at least a pixel wide. Returns the left edge and the width. */
  bar(ctx, start, end, top, height) {
    const left = Math.max(this.x(start), GUTTER);
    const right = Math.min(this.x(end), GUTTER + this.plotWidth);
    if (right < left) return [left, 0];
    ctx.fillRect(left, top, Math.max(right - left, 1), height);
    return [left, right - left];
  }

  paintGaps(ctx, top, height, named = false) {
    for (const { start, end } of this.app.recording.gaps) {
      ctx.fillStyle = "#f0d9a880";
      const [left, width] = this.bar(ctx, start, end, top, height);
      if (!named || width < 14) continue;
      ctx.save();
      ctx.translate(left + width / 2, top + height / 2);
      ctx.rotate(-Math.PI / 2);
      label(ctx, `no audio for ${durationText(end - start)}`, 0, 0, "center", COLOURS.ink);
      ctx.restore();
    }
  }

  click(share) {
    if (share >= 0) this.app.player.seek(this.timeline.timeAt(share));
  }

  drag(from, to) {
    this.app.timeline.pan(from - to);
  }

  listen() {
    const { element, app } = this;
    let press = null;
    element.addEventListener("pointerdown", (event) => {
      if (event.button || !event.isPrimary) return;
      element.setPointerCapture(event.pointerId);
      press = { share: this.shareAt(event), dragged: false };
    });
    element.addEventListener("pointermove", (event) => {
      if (!press || !event.isPrimary) return;
      const share = this.shareAt(event);
      press.dragged ||= Math.abs(share - press.share) * this.plotWidth > DRAG;
      if (!press.dragged) return;
      this.drag(press.share, share);
      press.share = share;
      app.refresh();
    });
    element.addEventListener("pointerup", (event) => {
      const y = event.clientY - element.getBoundingClientRect().top;
      if (press && !press.dragged) this.click(press.share, y);
      press = null;
    });
    element.addEventListener("pointercancel", () => (press = null));
    element.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  /** A plain wheel is left to scroll the page. A touchpad's pinch comes as Ctrl + wheel. */
  wheel(event) {
    const { timeline } = this.app;
    const [across, down] = [event.deltaX, event.deltaY].map((d) => d * (event.deltaMode ? 30 : 1));
    if (event.ctrlKey || event.metaKey) {
      timeline.zoom(2 ** clamp(-down / 100, -1, 1), clamp(this.shareAt(event), 0, 1));
    } else if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
      timeline.pan((across || down) / this.plotWidth);
    } else return;
    event.preventDefault();
    this.app.refresh();
  }
}
