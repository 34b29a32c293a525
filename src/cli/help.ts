import type { Command } from './command';

/** Two aligned columns. */
export function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join('');
}

export function overview(commands: Readonly<Record<string, Command>>): string {
  const rows = Object.entries(commands).flatMap(([name, { summary }]) => (summary ? [[name, summary] as const] : []));
  return `Usage: mapce COMMAND [OPTIONS]

IPv4 over an IPv6-only line: MAP-T, MAP-E, lw4o6, DS-Lite and 464XLAT.

${columns(rows)}
"mapce COMMAND --help" lists a command's options.
`;
}

export function commandHelp(name: string, { usage, summary, flags }: Command): string {
  const rows = Object.entries(flags).map(([flag, { value, help }]) => [`--${flag} ${value ?? ''}`, help] as const);
  return `Usage: mapce ${name} ${usage}\n\n${summary ? `${summary}.\n\n` : ''}${columns(rows)}`;
}
