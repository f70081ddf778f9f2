const { createHash } = require('node:crypto');
const { existsSync, mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

/**
 * Stryker's code calls two functions at every mutant that it passes, which makes the driver many times slower. Here each
 * call is behind a cheap test. The steps are counted on the way, so that an endless loop is found without a clock.
 */
const hurried = (source) =>
  source.includes('stryMutAct_')
    ? `const pace_ = globalThis.mutationPace;${source}`
        .replace(/stryMutAct_\w+\("(\d+)"\)/g, '(pace_.mutant === $1 && $&)')
        .replace(/stryCov_\w+\("[^)]*\)/g, '(--pace_.stepsLeft < 0 && pace_.giveUp(), pace_.isCounting && $&)')
    : source;

/** Lets `require` load TypeScript, without a type check. What it compiles is kept in `cacheFolder`. */
function loadTypeScript(cacheFolder) {
  mkdirSync(cacheFolder, { recursive: true });
  require.extensions['.ts'] = (module, fileName) => {
    const source = hurried(readFileSync(fileName, 'utf8'));
    const compiled = join(cacheFolder, createHash('sha256').update(source).digest('hex'));
    if (!existsSync(compiled)) {
      const compilerOptions = { target: 'es2022', module: 'commonjs', esModuleInterop: true };
      writeFileSync(compiled, require('typescript').transpileModule(source, { compilerOptions }).outputText);
    }
    module._compile(readFileSync(compiled, 'utf8'), fileName);
  };
}

module.exports = { loadTypeScript };
