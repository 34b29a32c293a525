/** The entry point of the router's bundle, which has no relay. */
import { COMMANDS } from './cli/commands';
import { dispatch, processHost } from './cli/dispatch';

const host = processHost();
dispatch(host, COMMANDS).then(host.setExitStatus);
