/** The bundle's second part: `up`, for which a line waits elsewhere. */
import { up } from '../cli/up';
import { host, serve } from './process';

const isHere = host.args[0] === 'up';
if (isHere) serve({ up });
if (!isHere) NEXT_PART();
