const { default: Sequencer } = require('@jest/test-sequencer');

/** These start other programs, so their size says nothing of their time. One that started late would leave a core idle. */
const SLOW = /\/test\/(package|docs|host|guest|testbed\/verify\/command)\/|every-event/;

module.exports = class extends Sequencer {
  sort(tests) {
    return super.sort(tests).sort((a, b) => SLOW.test(b.path) - SLOW.test(a.path));
  }
};
