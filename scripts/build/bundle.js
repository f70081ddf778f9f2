/*
 * Joins the modules into fewer files, because finding and loading each file is most of a short command's time.
 *
 * Each module that the source loads by `require` becomes an entry point, so it is still loaded on first use. What
 * several entry points share goes into chunks, so there is one copy of every class.
 */
const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { dirname, join, relative, resolve } = require('node:path');
const { build, transform } = require('esbuild');
const { dependencies, optionalDependencies } = require('../../package.json');
const { include } = require('../../tsconfig.json');

const ENTRY_POINTS = ['index.ts', 'testbed/index.ts', 'cli/main.ts', 'testbed/verify/workers/serve.ts'];
/**
 * A package in `devDependencies` is joined too. One in `dependencies` is large and seldom loaded, or a user's code must
 * share it, or it is one of these, which are installed only for their types.
 */
const FOR_TYPES = ['fraction.js', 'zod'];
/**
 * Every entry point in such a folder is made to import the file beside it. Nearly every program loads those modules
 * anyway, and they then make one chunk in place of dozens.
 */
const COMMON = { '': 'machines/encode-event.ts', 'cli/': 'cli/commands/encode.ts' };
/** Stands for the way from a file of the bundle to the top of dist/, which is known only once that file is placed. */
const TOP = '<dist>';
/**
 * In the sandbox of a user's jest, each use of a global is a call into Node, so every file looks these up once. It does
 * so with `var`, since jest's option `sandboxInjectedGlobals` declares the same names.
 */
const GLOBALS = 'Array, BigInt, Map, Math, Number, Object, Set, String';
const LAZY_REQUIRE = /\brequire\((['`])(\.[^'`]*)\1\)/g;

const read = (file) => readFileSync(file, 'utf8');
const compactJson = (file) => JSON.stringify(JSON.parse(read(file)));

/** The files that a `require` of this path may load. A name with `${…}` in it may be any file of its folder. */
function targetsOf(path) {
  if (!path.includes('${')) return [[`${path}.ts`, `${path}/index.ts`].find(existsSync) ?? path];
  const names = readdirSync(dirname(path)).filter((name) => name.endsWith(path.endsWith('.json') ? '.json' : '.ts'));
  return names.map((name) => join(dirname(path), name));
}

function lazyFiles() {
  const sources = include
    .filter((folder) => !folder.includes('.'))
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
    .filter((file) => file.endsWith('.ts'));
  const pathsIn = (file) => [...read(file).matchAll(LAZY_REQUIRE)].map(([, , path]) => join(dirname(file), path));
  return [...new Set(sources.flatMap(pathsIn).flatMap(targetsOf))];
}

/** Hides each lazy `require` from esbuild, and keeps it and `__dirname` right wherever the module's code ends up. */
const withPathsKept = (file) =>
  read(file)
    .replace(LAZY_REQUIRE, (_, quote, path) => `__lazyRequire(${quote}${TOP}/${join(dirname(file), path)}${quote})`)
    .replaceAll('__dirname', () => `\`\${__dirname}/${TOP}/${dirname(file)}\``);

function loadSources(bundler) {
  bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
    const file = relative('', path);
    const common = Object.entries(COMMON)
      .filter(([folder]) => bundler.initialOptions.entryPoints.includes(file) && file.startsWith(folder))
      .map(([, each]) => `import ${JSON.stringify(resolve(each))};`);
    // esbuild takes a file that exports nothing for CommonJS.
    return { contents: [withPathsKept(file), ...common, 'export {};'].join('\n'), loader: 'ts' };
  });
  // V8 reads JSON faster than the same data as code.
  bundler.onLoad({ filter: /\.json$/ }, ({ path }) => ({
    contents: `export default /* @__PURE__ */ JSON.parse(${JSON.stringify(compactJson(path))});`,
  }));
}

/** rxjs's index loads over 200 files. This takes only the files that are used, and they are still the user's copy. */
function skipRxjsIndex(bundler) {
  const path = join(dirname(require.resolve('rxjs/package.json')), 'dist/esm/index.js');
  bundler.onResolve({ filter: /^rxjs$/ }, () => ({ path, sideEffects: false }));
  bundler.onResolve({ filter: /^\.\/internal\// }, ({ importer, path: file }) => {
    const isCode = importer === path && file !== './internal/types';
    return isCode ? { path: join('rxjs', file), external: true, sideEffects: false } : undefined;
  });
}

/** commander loads child_process, which takes a tenth of `pmulab encode`, for a feature that pmulab does not use. */
function delayChildProcess(bundler) {
  bundler.onResolve({ filter: /^node:child_process$/ }, ({ importer, path }) =>
    importer.includes('commander') ? { path, namespace: 'delayed' } : undefined,
  );
  bundler.onLoad({ filter: /./, namespace: 'delayed' }, ({ path }) => ({
    contents: `exports.spawn = (...args) => require('${path}').spawn(...args);`,
  }));
}

/**
 * esbuild splits only ES modules, and its own conversion to CommonJS would put two getters in each call from one chunk
 * to another. No module exports a variable that changes, so plain constants do.
 */
function toCommonJs(text) {
  const code = text
    .replace(/^import (\{[^}]*\}) from (".*");$/gm, (_, names, from) => {
      return `const ${names.replaceAll(' as ', ': ')} = require(${from});`;
    })
    .replace(/^import (?:\* as )?(\w+) from (".*");$/gm, 'const $1 = require($2);')
    .replace(/^import (".*");$/gm, 'require($1);')
    .replace(/^export (\{[^}]*\});$/m, (_, names) => `module.exports = ${names.replace(/(\S+) as (\w+)/g, '$2: $1')};`);
  return code.replace(/^(#!.*\n)?/, `$1"use strict";\nvar { ${GLOBALS} } = globalThis;\n`);
}

async function finish({ path, text }) {
  const top = relative(dirname(path), 'dist') || '.';
  const script = toCommonJs(text).replaceAll(TOP, top).replaceAll('__lazyRequire(', 'require(');
  // The names stay, and the lines stay short, for the sake of stack traces and profiles.
  const { code } = await transform(script, { minifyWhitespace: true, lineLimit: 200 });
  return [relative('dist', path), code];
}

function licences(inputs) {
  const folders = new Set(inputs.flatMap((file) => /^.*node_modules\/[^/]+/.exec(file) ?? []));
  const noticeOf = (folder) => {
    // seedrandom has its licence at the end of its README.
    const file = readdirSync(folder).find((name) => /^licen[sc]e/i.test(name));
    const text = file ? read(join(folder, file)) : /^LICENSE[^]*/m.exec(read(join(folder, 'README.md')))[0];
    return `${folder.replace(/.*\//, '')}\n\n${text}`;
  };
  return [...folders]
    .filter((folder) => !folder.endsWith('/rxjs'))
    .sort()
    .map(noticeOf)
    .join('\n\n');
}

/** Returns the text of each file, by its path in dist/. */
async function bundle() {
  const lazy = lazyFiles();
  const { outputFiles, metafile } = await build({
    entryPoints: [...ENTRY_POINTS, ...lazy.filter((file) => file.endsWith('.ts'))],
    external: Object.keys({ ...dependencies, ...optionalDependencies }).filter((name) => !FOR_TYPES.includes(name)),
    plugins: [loadSources, skipRxjsIndex, delayChildProcess].map((setup) => ({ name: setup.name, setup })),
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    outdir: 'dist',
    outbase: '.',
    chunkNames: 'chunks/[hash]',
    metafile: true,
    write: false,
    logOverride: { 'commonjs-variable-in-esm': 'silent' },
  });
  const files = await Promise.all(outputFiles.map(finish));
  const data = lazy.filter((file) => file.endsWith('.json')).map((file) => [file, compactJson(file)]);
  return [...files, ...data, ['LICENSES.txt', licences(Object.keys(metafile.inputs))]];
}

module.exports = { bundle };
