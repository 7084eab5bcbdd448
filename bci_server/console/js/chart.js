// A canvas that redraws at most once a frame, at the screen's resolution and in the page's colours.

export class Chart {
  #pending = false;
  #colours = new Map();

  constructor(canvas, signal) {
    this.canvas = canvas;
    const restyle = () => {
      this.#colours.clear();
      this.update();
    };
    const resized = new ResizeObserver(restyle);
    const themed = new MutationObserver(restyle);
    resized.observe(canvas);
    themed.observe(document.documentElement, { attributes: true });
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", restyle, { signal });
    signal.addEventListener("abort", () => [resized, themed].forEach((each) => each.disconnect()));
  }

  /** A CSS colour, variables and all, as a canvas takes it. */
  colour(css) {
    if (!this.#colours.has(css)) {
      this.canvas.style.color = css;
      this.#colours.set(css, getComputedStyle(this.canvas).color);
    }
    return this.#colours.get(css);
  }

  update() {
    if (this.#pending) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      const { clientWidth: width, clientHeight: height } = this.canvas;
      if (!width || !height) return;
      this.canvas.width = width * devicePixelRatio;
      this.canvas.height = height * devicePixelRatio;
      this.pen = this.canvas.getContext("2d");
      this.pen.scale(devicePixelRatio, devicePixelRatio);
      this.pen.textBaseline = "middle";
      this.pen.lineJoin = "round";
      this.draw(width, height);
    });
  }

  line(points, css, width = 1) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.strokeStyle = this.colour(css);
    this.pen.lineWidth = width;
    this.pen.stroke();
  }

  circle(x, y, radius, css, filled) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fillStyle = this.pen.strokeStyle = this.colour(css);
    this.pen.lineWidth = 1.5;
    if (filled) this.pen.fill();
    else this.pen.stroke();
  }

  box(x, y, width, height, css) {
    this.pen.fillStyle = this.colour(css);
    this.pen.fillRect(x, y, width, height);
  }

  /** Text on a ground of its own, to be read over lines. */
  tag(text, x, y, css) {
    this.box(x, y - 7, this.text(text, x, y, css, "left", 11) + 4, 14, "var(--panel)");
    this.text(text, x, y, css, "left", 11);
  }

  /** Returns the text's width. */
  text(text, x, y, css, align = "left", size = 13) {
    this.pen.font = `${size}px system-ui, sans-serif`;
    this.pen.fillStyle = this.colour(css);
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
    return this.pen.measureText(text).width;
  }
}
