// What part of the diagram is in view. It follows the mouse, fingers and the keyboard.
const STEP = 1.4;
const NARROWEST = 0.5; // in lines' lengths
const WIDEST = 1e4;
const TAP_PIXELS = 6;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Camera {
  constructor(root, { moved, tapped, overview }) {
    Object.assign(this, { root, moved, x: 0, y: 0, pixel: 1, pointers: new Map() });
    root.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.sign(event.deltaY) * -0.6, this.at(event));
    }, { passive: false });
    root.addEventListener("pointerdown", (event) => {
      if (!this.pointers.size) this.dragged = 0;
      this.pointers.set(event.pointerId, event);
    });
    addEventListener("pointermove", (event) => this.pointers.has(event.pointerId) && this.drag(event));
    for (const name of ["pointerup", "pointercancel"]) addEventListener(name, (event) => this.pointers.delete(event.pointerId));
    root.addEventListener("click", (event) => !(this.dragged > TAP_PIXELS) && tapped(this.at(event), event.target));
    root.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key in ARROWS) this.pan(...ARROWS[event.key].map((way) => way * 60));
      else if ("+=-".includes(event.key)) this.zoom(event.key === "-" ? -1 : 1);
      else if (event.key === "0") overview();
      else return;
      event.preventDefault();
    });
    new ResizeObserver(() => (this.fitted ? this.fit(...this.fitted) : this.look())).observe(root);
  }

  at({ clientX, clientY }) {
    const box = this.root.getBoundingClientRect();
    return { x: this.x + (clientX - box.x - box.width / 2) * this.pixel, y: this.y + (clientY - box.y - box.height / 2) * this.pixel };
  }

  drag(event) {
    const before = this.pointers.get(event.pointerId);
    const other = [...this.pointers.values()].find((each) => each !== before);
    const [dx, dy] = [event.clientX - before.clientX, event.clientY - before.clientY];
    this.pointers.set(event.pointerId, event);
    this.dragged += Math.abs(dx) + Math.abs(dy);
    if (!other) return this.pan(dx, dy);
    const apart = (one) => Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) || 1;
    this.zoom(Math.log(apart(event) / apart(before)) / Math.log(STEP), this.at(other));
  }

  pan(dx, dy) {
    Object.assign(this, { x: this.x - dx * this.pixel, y: this.y - dy * this.pixel, fitted: null });
    this.look();
  }

  zoom(steps, about = this) {
    const width = this.pixel * this.root.clientWidth;
    const by = Math.min(Math.max(STEP ** -steps, NARROWEST / width), WIDEST / width);
    Object.assign(this, { x: about.x + (this.x - about.x) * by, y: about.y + (this.y - about.y) * by, pixel: this.pixel * by, fitted: null });
    this.look();
  }

  fit(points, margin) {
    if (!points.length) return;
    const [xs, ys] = ["x", "y"].map((axis) => points.map((point) => point[axis]).sort((a, b) => a - b));
    const scale = (values, pixels) => (values.at(-1) - values[0] + 2 * margin) / Math.max(pixels - 50, 50);
    const pixel = Math.max(scale(xs, this.root.clientWidth), scale(ys, this.root.clientHeight));
    Object.assign(this, { x: (xs[0] + xs.at(-1)) / 2, y: (ys[0] + ys.at(-1)) / 2, pixel, fitted: [points, margin] });
    this.look();
  }

  look() {
    const [width, height] = [this.root.clientWidth * this.pixel, this.root.clientHeight * this.pixel];
    this.box = { x: this.x - width / 2, y: this.y - height / 2, width, height };
    this.root.setAttribute("viewBox", Object.values(this.box).join(" "));
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.moved();
    });
  }
}
