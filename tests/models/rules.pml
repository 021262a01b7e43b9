/* What the models of rounds share: batches, and the rules of fuseecore/index/snapshot.cc.
   A process that uses them has the locals `pending`, `seen`, `old`, `proposed`, `verdict`, `i`, `j`
   and `count`, and the model defines `replicas`. */

#define PRIMARY 0
#define WITNESS (replicas > 1 -> 1 : PRIMARY)

/* A batch is the set `pending`, a bit for each replica. Its verbs land in any order. */
#define BIT(n) (1 << (n))
#define ALL (BIT(replicas) - 1)
#define VOTERS (ALL & ~(BIT(WITNESS) - 1))
#define LAND(n, verb) d_step { pending & BIT(n) -> pending = pending & ~BIT(n); verb(n) }
#define ANY_VERB(verb) :: LAND(0, verb) :: LAND(1, verb) :: LAND(2, verb) :: LAND(3, verb)

#define SWAP(word, from, to) word = (word == (from) -> (to) : word)

#define IS_MAJORITY(votes) (2 * (votes) > replicas - WITNESS)

mtype = { lost, rule1, rule2, rule3 };

/* Ballot::elect and judge. Rule 3 holds only if the primary then still shows `old`. Leaves the
   backups that hold a rival's word in `count`, as a batch. */
inline judge() {
  verdict = rule3;
  for (i : WITNESS .. replicas - 1) {
    SWAP(seen[i], old, proposed);
    verdict = (seen[i] < proposed -> lost : verdict)
  }
  for (i : WITNESS .. replicas - 1) {
    count = 0;
    for (j : WITNESS .. replicas - 1) { count = count + (seen[j] == seen[i]) }
    verdict = (IS_MAJORITY(count) -> (seen[i] == proposed -> rule2 : lost) : verdict)
  }
  count = 0;
  for (i : WITNESS .. replicas - 1) { count = count | (seen[i] == proposed -> 0 : BIT(i)) }
  verdict = (count == 0 -> rule1 : verdict);
#ifndef BUG_RULE3_WITHOUT_A_VOTE
  verdict = (count == VOTERS -> lost : verdict);
#endif
  i = 0;
  j = 0
}

inline forget_votes() {
  for (i : 0 .. R - 1) { seen[i] = 0 }
  i = 0;
  count = 0
}
