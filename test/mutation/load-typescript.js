const { createHash } = require('node:crypto');
const { existsSync, mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

/** Stryker's code counts the mutants that it passes in every run, though only the first run needs that. */
const COUNTING = 'function cover() {';

/** Lets `require` load TypeScript, without a type check. What it compiles is kept in `cacheFolder`. */
function loadTypeScript(cacheFolder) {
  mkdirSync(cacheFolder, { recursive: true });
  require.extensions['.ts'] = (module, fileName) => {
    const source = readFileSync(fileName, 'utf8').replace(COUNTING, `${COUNTING} if (!ns.isCounting) return;`);
    const compiled = join(cacheFolder, createHash('sha256').update(source).digest('hex'));
    if (!existsSync(compiled)) {
      const compilerOptions = { target: 'es2022', module: 'commonjs', esModuleInterop: true };
      writeFileSync(compiled, require('typescript').transpileModule(source, { compilerOptions }).outputText);
    }
    module._compile(readFileSync(compiled, 'utf8'), fileName);
  };
}

module.exports = { loadTypeScript };
