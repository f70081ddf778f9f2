import fc from 'fast-check';

const upTo = (min, max) => fc.integer({ min, max }).chain((n) => fc.constantFrom(`=${n}`, `=0x${n.toString(16)}`));
const flag = fc.constantFrom('', '', '=1', '=0', '=y', '=N', '=t', '=f');
const NUMBERS = {
  c: upTo(0, 255),
  ldlat: upTo(3, 0xffff),
  fe_thres: upTo(1, 0xfff),
  ff: upTo(1, 255),
  dnid: upTo(0, 15),
  rcsnid: upTo(0, 15),
};

function modifier(pmu, name) {
  const isThreshold = name === 't' && pmu.includes('_unc_');
  return (isThreshold ? upTo(0, 31) : (NUMBERS[name] ?? flag)).map((value) => name + value);
}

/** Names that `isAgreed` accepts, with a second mask now and then, and up to four of the modifiers that each takes. */
export function randomStrings(pmu, events, names, isAgreed, count) {
  const byEvent = events
    .map((event) => ({ ...event, names: names.filter((text) => text.split(':')[0] === event.name) }))
    .map((event) => ({ ...event, names: event.names.filter(isAgreed) }))
    .filter((event) => event.names.length > 0);
  // The events with modifiers or masks of their own kind are few, and would hardly be drawn otherwise.
  const special = byEvent.filter(
    ({ name, modifiers }) =>
      /^OFFCORE_RESP/.test(name) || modifiers.some((each) => /..../.test(each) && !/^intx/.test(each)),
  );
  const strings = fc
    .oneof(...[byEvent, byEvent, special].filter((list) => list.length > 0).map((list) => fc.constantFrom(...list)))
    .chain((event) => {
      const name = fc.constantFrom(...event.names);
      const modifiers = fc
        .shuffledSubarray(event.modifiers, { maxLength: Math.min(4, event.modifiers.length) })
        .chain((chosen) => fc.tuple(...chosen.map((each) => modifier(pmu, each))));
      return fc.tuple(name, fc.option(name, { freq: 2 }), modifiers).map(([first, second, rest]) => {
        const masks = new Set([first, second ?? first].flatMap((text) => text.split(':').slice(1)));
        return [event.name, ...masks, ...rest].join(':');
      });
    });
  return fc.sample(strings, { numRuns: count, unbiased: true });
}
