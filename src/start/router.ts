/** The entry point of the router's bundle, which has no relay. */
import './events';
import './up';
import { COMMANDS } from '../cli/commands';
import { serve } from './process';

serve(COMMANDS);
