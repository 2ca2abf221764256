// The whole recording's level, with a window on the stretch in view.

class Overview extends Strip {
  constructor(app) {
    super(app, "overview", "The level of the whole recording");
    this.timeline = new Timeline(app.recording);
    this.window = append(this.element, "div", "", "window");
  }

  draw() {
    if (this.plotWidth !== this.element.clientWidth - GUTTER) super.draw();
    const { left, width, length } = this.app.timeline;
    this.window.style.left = `${GUTTER + (left / length) * this.plotWidth}px`;
    this.window.style.width = `${Math.max((width / length) * this.plotWidth, 3)}px`;
  }

  paint(ctx, height) {
    const { columns, inputs, facts } = this.app.recording;
    const levels = this.pixelBlocks().map(([first, end]) => {
      let loudest = -Infinity;
      for (let block = first; block < end; block++) {
        for (let microphone = 0; microphone < facts.channels.length; microphone++) {
          loudest = Math.max(loudest, columns.level[block * inputs + microphone]);
        }
      }
      return loudest;
    });
    const top = Math.max(...levels, facts.silent + 100);
    label(ctx, "all", GUTTER - 8, height / 2, "right");
    ctx.fillStyle = COLOURS.level;
    levels.forEach((level, x) => {
      const size = (height - 4) * 10 ** ((level - top) / 30);
      ctx.fillRect(GUTTER + x, (height - size) / 2, 1, size);
    });
    this.paintGaps(ctx, 0, height);
  }

  drag(from, to) {
    const { timeline } = this.app;
    timeline.pan((to * timeline.length - timeline.left) / timeline.width - 0.5);
  }
}
