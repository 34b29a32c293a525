/** Builds dist/mapce, and without the relay the router's bundle. Each is one script for both Node and `qjs --std`. */
import { chmodSync, readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

for (const [entry, outfile] of [
  ['src/router.ts', 'dist/mapce-router'],
  ['src/main.ts', 'dist/mapce'],
] as const) {
  buildSync({
    entryPoints: [entry],
    outfile,
    bundle: true,
    minify: true,
    platform: 'node',
    format: 'iife',
    target: 'es2022',
    mainFields: ['module', 'main'],
    banner: { js: '#!/usr/bin/env node' },
    footer: { js: `/* This file includes valibot.\n\n${readFileSync('node_modules/valibot/LICENSE.md', 'utf8')}*/` },
  });
  chmodSync(outfile, 0o755);
}
