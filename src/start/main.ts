/** The entry point of dist/mapce, which has every command. */
import './events';
import './up';
import { COMMANDS } from '../cli/commands';
import { RELAY_COMMANDS, relay } from '../cli/relay';
import { host, serve } from './process';

const name = host.args.slice(0, 2).join(' ');
if (Object.hasOwn(RELAY_COMMANDS, name)) serve(RELAY_COMMANDS, [name, ...host.args.slice(2)]);
else serve({ ...COMMANDS, relay });
