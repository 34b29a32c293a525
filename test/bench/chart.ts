/** The docs' chart: small packets per second, by router and direction. */
import { millions, type Result } from './figure';
import { shown } from './report';
import { DIRECTIONS } from './rig';

const WIDTH = 720;
const LEFT = 180;
const LONGEST = 420;
const BAR = 22;
const STEP = 28;
const TOP = 52;

const text = (x: number, y: number, content: string, style = '') => `<text x="${x}" y="${y}"${style}>${content}</text>`;

export function chart(rates: Result['rates']) {
  const routers = Object.entries(rates);
  const [[, baseline]] = routers;
  const scale = LONGEST / Math.max(...routers.flatMap(([, { up, down }]) => [up, down]));
  const groupHeight = (routers.length + 1) * STEP + 8;
  const groups = DIRECTIONS.flatMap((direction, group) => {
    const top = TOP + group * groupHeight;
    const bars = routers.flatMap(([name, { [direction]: rate }], index) => {
      const [y, width] = [top + (index + 1) * STEP, Math.round(rate * scale)];
      const ours = name.startsWith('MAP');
      const share =
        index > 0 ? ` <tspan fill="#59636e">(${shown({ value: rate / baseline[direction], unit: '×' })})</tspan>` : '';
      return [
        text(LEFT - 10, y + 16, ours ? `mapce ${name}` : name, ' text-anchor="end"'),
        `<rect x="${LEFT}" y="${y}" width="${width}" height="${BAR}" rx="2" fill="${ours ? '#0969da' : '#9aa4af'}"/>`,
        text(LEFT + width + 8, y + 16, `${millions(rate)}${share}`),
      ];
    });
    const heading = direction === 'up' ? 'Up, LAN to WAN' : 'Down, WAN to LAN';
    return [text(LEFT, top + 18, heading, ' font-weight="bold"'), ...bars];
  });
  const height = TOP + DIRECTIONS.length * groupHeight + 8;
  const title = 'Small UDP packets on one core, in millions per second';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img" font-family="sans-serif" font-size="14" fill="#1f2328">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" rx="6" fill="#fff"/>',
    text(16, 32, title, ' font-size="17" font-weight="bold"'),
    ...groups,
    '</svg>\n',
  ].join('\n');
}
