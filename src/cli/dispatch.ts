import { version } from '../../package.json';
import { MapceError, messageOf } from '../errors';
import type { Host } from '../host/host';
import { parseArguments } from './arguments';
import { UsageError } from './command';
import { COMMANDS } from './commands';
import { commandHelp, overview } from './help';

const isHelp = (word: string): boolean => word === '--help' || word === '-h';

/** Runs the command that the host's arguments name, and returns the exit status. */
export async function dispatch(host: Host): Promise<number> {
  const [name, ...words] = host.args;
  if (name === undefined) {
    host.err(overview(COMMANDS));
    return 2;
  }
  const command = Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  try {
    if (isHelp(name) || name === 'help') host.out(overview(COMMANDS));
    else if (name === '--version') host.out(`mapce ${version}\n`);
    else if (!command) throw new UsageError(`unknown command ${JSON.stringify(name)}`);
    else if (words.some(isHelp)) host.out(commandHelp(name, command));
    else return await command.run(host, parseArguments(command, words));
    return 0;
  } catch (error) {
    if (error instanceof UsageError) {
      host.err(`mapce: ${error.message}; see "mapce ${command ? `${name} ` : ''}--help"\n`);
      return 2;
    }
    const bug = error instanceof MapceError ? '' : '; this is a bug in mapce, please report it';
    host.err(`mapce: ${messageOf(error)}${bug}\n`);
    return 1;
  }
}
