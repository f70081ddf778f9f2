import fc from 'fast-check';
import { match } from '../../driver/plan/match';
import { upTo } from '../support/numbers';

const candidate = (slots, index, paired = false) => ({
  programmings: [{ needs: [] }],
  event: {},
  key: `e${index}`,
  slots,
  paired,
});
const needs = ({ paired }, slot) => (paired ? [slot, slot + 1] : [slot]);

const canPlace = ([first, ...rest], used = []) =>
  !first ||
  first.slots.some(
    (slot) =>
      needs(first, slot).every((each) => !used.includes(each)) && canPlace(rest, [...used, ...needs(first, slot)]),
  );

test('a matching is found where first fit fails', () => {
  const placements = match([[0, 1], [1, 2], [0]].map((slots, index) => candidate(slots, index)));
  expect(placements.map(({ key, slot }) => `${key}@${slot}`)).toEqual(['e2@0', 'e0@1', 'e1@2']);
});

test('a matching is found exactly when brute force finds one, and it is legal', () => {
  const one = fc.oneof(
    {
      arbitrary: fc.tuple(fc.shuffledSubarray(upTo(6), { minLength: 1, maxLength: 3 }), fc.constant(false)),
      weight: 6,
    },
    fc.tuple(fc.shuffledSubarray([0, 2, 4]), fc.constant(true)),
  );
  fc.assert(
    fc.property(fc.array(one, { maxLength: 7 }), fc.shuffledSubarray(upTo(6)), (wants, held) => {
      const candidates = wants.map(([slots, paired], index) => candidate(slots, index, paired));
      const placements = match(
        candidates,
        held.map((slot, index) => ({ key: `e${index}`, slot })),
      );
      expect(placements !== undefined).toBe(canPlace(candidates));
      if (!placements) return;
      const used = placements.flatMap(({ slot, partner }) => (partner === undefined ? [slot] : [slot, partner]));
      expect(new Set(used).size).toBe(candidates.length + candidates.filter(({ paired }) => paired).length);
      for (const { key, slots } of candidates)
        expect(slots).toContain(placements.find((placement) => placement.key === key).slot);
    }),
    { numRuns: 20 * fc.readConfigureGlobal().numRuns },
  );
});

test('an event that is counting keeps its counter if the others can fit around it', () => {
  const placements = match([candidate(upTo(4), 0), candidate(upTo(4), 1)], [{ key: 'e0', slot: 3 }]);
  expect(placements.find(({ key }) => key === 'e0').slot).toBe(3);
});
