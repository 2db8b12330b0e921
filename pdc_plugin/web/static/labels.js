// Writes as many labels as fit without touching, the most important first. So zooming in brings more.
import { svg } from "./dom.js";

const LETTER = 0.62; // of the font's size, on average
const ROOMY = 60; // with no more buses than this in view, they are labelled with their names too
const ROOM = 110; // with more, there is one label to this many squares of the font's size, or they would hide the lines
const TRIES = 4; // for each label that there is room for

// Each of `tags` is { x, y, text, kind }, and is written whatever it covers. `size` is the font's, in pixels.
export function labels(buses, tags, { box, pixel }, size) {
  const inView = ({ x, y }) => x > box.x && x < box.x + box.width && y > box.y && y < box.y + box.height;
  const taken = [];
  const write = ({ x, y }, text, kind, font) => {
    const [width, height] = [text.length * LETTER * font * pixel, 1.15 * font * pixel];
    const gap = (kind ? 14 : 6) * pixel;
    const corners = [[gap, -gap], [gap, gap + height], [-gap - width, -gap], [-gap - width, gap + height]].map(([dx, dy]) => {
      const left = kind ? Math.max(Math.min(x + dx, box.x + box.width - width), box.x) : x + dx;
      return { x: left, y: y + dy, width, height };
    });
    const touches = (a) => (b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y - a.height < b.y && b.y - b.height < a.y;
    const whole = (each) => inView({ x: each.x + 0.99 * width, y: each.y - height }) && inView({ x: each.x + pixel, y: each.y });
    const free = corners.find((each) => whole(each) && !taken.some(touches(each))) ?? (kind ? corners[0] : null);
    if (!free) return null;
    taken.push(free);
    const place = `translate(${free.x} ${free.y - 0.2 * height}) scale(${pixel})`;
    return svg("text", { class: kind, transform: place, "font-size": font }, text);
  };
  const seen = buses.filter(inView);
  const named = seen.length <= ROOMY;
  const room = named ? ROOMY : Math.round(box.width * box.height / (pixel * size) ** 2 / ROOM);
  const fits = (text) => 1.2 * text.length * LETTER * size * pixel < box.width / 2;
  return [
    ...tags.filter(inView).map((tag) => write(tag, named && fits(tag.text) ? tag.text : tag.text.replace(/ \(.*\)/s, ""), tag.kind, 1.2 * size)),
    ...seen.slice(0, TRIES * room).map((bus) => write(bus, named ? `${bus.number} ${bus.name}`.trim() : `${bus.number}`, "", size)).filter(Boolean).slice(0, room),
  ].filter(Boolean).reverse();
}
