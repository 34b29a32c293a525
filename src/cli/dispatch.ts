import { version } from '../../package.json';
import { MapceError, messageOf } from '../errors';
import type { Host } from '../host/host';
import { parseArguments } from './arguments';
import { type Command, UsageError } from './command';
import { commandHelp, overview } from './help';

const isHelp = (word: string): boolean => word === '--help' || word === '-h';

/** Runs the command that the host's arguments name, and returns the exit status. */
export async function dispatch(host: Host, commands: Readonly<Record<string, Command>>): Promise<number> {
  const [name, ...words] = host.args;
  if (name === undefined) {
    host.err(overview(commands));
    return 2;
  }
  const command = Object.hasOwn(commands, name) ? commands[name] : undefined;
  try {
    if (isHelp(name) || name === 'help') host.out(overview(commands));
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
