/**
 * Builds dist/mapce, or with the argument `router` the router's bundle. Each is one script for both Node and `qjs --std`.
 *
 * QuickJS compiles all of a script before it runs any, which is half of a renewal's time. esbuild lays the modules out
 * in the order of their imports, so the code is cut at each call of NEXT_PART, and each later part is kept as text that
 * this call evaluates. See src/start/.
 */
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { minify_sync as minify } from 'terser';

const isRouter = process.argv[2] === 'router';
const outfile = isRouter ? 'dist/mapce-router' : 'dist/mapce';

function compile(): string {
  const { outputFiles } = buildSync({
    entryPoints: [`src/start/${isRouter ? 'router' : 'main'}.ts`],
    write: false,
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'iife',
    target: 'es2022',
    mainFields: ['module', 'main'],
  });
  const code = outputFiles.map(({ text }) => text).join('');
  // terser's choice of names compresses 2% better.
  return isRouter ? `${minify(code, { compress: false, format: { ascii_only: true } }).code}` : code;
}

const quoted = (code: string): string => `'${code.replace(/['\\]/g, '\\$&').replaceAll('\n', '\\n')}'`;

const body = /^"use strict";\(\(\)=>\{(.*)\}\)\(\);\s*$/s.exec(compile())?.[1] ?? '';
const [first, ...later] = body
  .split(/NEXT_PART\(\)[,;]/)
  .map((part, index, parts) => (index < parts.length - 1 ? `${part}eval(LATER_PARTS[${index}])` : part));
if (later.length === 0 || later.some((part) => part.includes('NEXT_PART'))) throw new Error('the bundle cannot be cut');

mkdirSync('dist', { recursive: true });
writeFileSync(
  outfile,
  `#!/usr/bin/env node
"use strict";(()=>{const LATER_PARTS=[${later.map(quoted).join()}];${first}})();
/* This file includes valibot.

${readFileSync('node_modules/valibot/LICENSE.md', 'utf8')}*/
`,
);
chmodSync(outfile, 0o755);
