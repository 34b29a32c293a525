/** The entry point of dist/mapce, which has every command. */
import { COMMANDS } from './cli/commands';
import { dispatch, processHost } from './cli/dispatch';
import { RELAY_COMMANDS, relay } from './cli/relay';

const host = processHost();
const name = host.args.slice(0, 2).join(' ');
const outcome = Object.hasOwn(RELAY_COMMANDS, name)
  ? dispatch({ ...host, args: [name, ...host.args.slice(2)] }, RELAY_COMMANDS)
  : dispatch(host, { ...COMMANDS, relay });
outcome.then(host.setExitStatus);
