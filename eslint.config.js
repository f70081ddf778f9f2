const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const tseslint = require('typescript-eslint');

/** Each layer, and the layers that it may import. */
const layers = {
  pmu: [],
  events: ['pmu'],
  driver: ['pmu', 'events'],
  sim: ['pmu', 'events'],
  testbed: ['pmu', 'events', 'driver', 'sim'],
  cli: ['pmu', 'events', 'driver', 'sim', 'testbed'],
};

function forbidImports(folders, message) {
  const regex = `^(\\.\\./)+(${folders.join('|')})(/|$)`;
  const path = `/${regex.replaceAll('/', '\\u002F')}/`;
  const dynamicImport = `ImportExpression[source.value=${path}], CallExpression[callee.name='require'][arguments.0.value=${path}]`;
  return {
    'no-restricted-imports': ['error', { patterns: [{ regex, message }] }],
    'no-restricted-syntax': ['error', { selector: dynamicImport, message }],
  };
}

const importRules = Object.entries(layers).map(([layer, allowed]) => ({
  files: [`${layer}/**/*.ts`],
  rules: forbidImports(
    [...Object.keys(layers), 'index', 'test'].filter((other) => other !== layer && !allowed.includes(other)),
    `${layer}/ may import ${allowed.join(', ') || 'no other layer'} (docs/architecture.md).`,
  ),
}));

module.exports = defineConfig(
  { ignores: ['dist/', 'coverage/'] },
  js.configs.recommended,
  {
    files: ['**/*.js'],
    languageOptions: {
      sourceType: 'commonjs',
      globals: { console: 'readonly', process: 'readonly', __dirname: 'readonly' },
    },
  },
  {
    files: ['**/*.ts'],
    ignores: ['test/**'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      // For modules that are slow to load and seldom needed. The layers' rule sees these too.
      '@typescript-eslint/no-require-imports': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-restricted-properties': [
        'error',
        { object: 'Math', property: 'random', message: 'Draw from the seed, so that a run can be replayed.' },
        { object: 'Date', property: 'now', message: "Use the bus's clock." },
      ],
    },
  },
  { files: ['test/**/*.ts'], extends: [tseslint.configs.recommended] },
  ...importRules,
  {
    files: ['test/conformance/**/*.ts'],
    rules: forbidImports(Object.keys(layers), 'Conformance tests restate the hardware as literals.'),
  },
);
