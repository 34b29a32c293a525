/** Figures beside their targets, for the terminal and for the docs. */
import type { Figure } from './figure';

const DIGITS = { '×': 2, ms: 0, MB: 1, '%': 1 };

const withUnit = (text: string | number, { unit }: Pick<Figure, 'unit'>) =>
  `${text}${'×%'.includes(unit) ? '' : ' '}${unit}`;

/** Rounds toward a miss, so that a figure never looks as if it met a target that it missed. */
export function shown(figure: Pick<Figure, 'value' | 'unit' | 'atMost'>) {
  const digits = DIGITS[figure.unit];
  const round = figure.atMost === undefined ? Math.floor : Math.ceil;
  return withUnit((round(figure.value * 10 ** digits) / 10 ** digits).toFixed(digits), figure);
}

function target(figure: Figure) {
  if (figure.atLeast !== undefined) return `≥ ${withUnit(figure.atLeast.toFixed(figure.unit === '×' ? 2 : 0), figure)}`;
  return figure.atMost === undefined ? '' : `≤ ${withUnit(figure.atMost, figure)}`;
}

export function verdict({ value, atLeast, atMost }: Figure) {
  if (atLeast === undefined && atMost === undefined) return '';
  return value >= (atLeast ?? 0) && value <= (atMost ?? Infinity) ? 'met' : 'missed';
}

export function textLine(figure: Figure) {
  const cells = [
    figure.name.padEnd(60),
    shown(figure).padStart(7),
    target(figure).padEnd(8),
    verdict(figure).padEnd(6),
  ];
  return `  ${cells.join('  ')}  ${figure.basis}`.trimEnd();
}

export function markdownTable(figures: Figure[]) {
  const rows = figures.map((figure) => {
    const outcome = verdict(figure).replace('missed', '**missed**');
    return `| ${[figure.name, shown(figure), target(figure), outcome, figure.basis].join(' | ')} |`;
  });
  return ['| Measurement | Figure | Target | | From |', '|---|--:|---|---|---|', ...rows].join('\n');
}
