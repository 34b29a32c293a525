import type { Command } from '../cli/command';
import { dispatch } from '../cli/dispatch';
import { nodeHost } from '../host/node';
import { quickjsHost } from '../host/quickjs';

declare global {
  /** Compiles and runs all that the entry point imports after this module. scripts/bundle.ts supplies it. */
  function NEXT_PART(): void;
}

export const host = 'scriptArgs' in globalThis ? quickjsHost() : nodeHost();

export function serve(commands: Readonly<Record<string, Command>>, args = host.args): void {
  dispatch({ ...host, args }, commands).then(host.setExitStatus);
}
