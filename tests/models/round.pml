/* SNAPSHOT rounds and unique inserts, as in fuseecore/index/snapshot.cc and installer.cc.
   Three clients each look a key up and make one attempt. Nothing fails.

   Checked: a word has one successor; the primary never shows a word that a backup lacks; the key is
   never in two slots; every loser's wait ends; in the end the replicas agree and hold no claim.

   R is the number of replicas. One of these chooses the clients:
     OVERWRITES  two overwrite the key and one erases it, in one slot
     INSERTS     two put the absent key, in either of two slots, and one erases it
     NEIGHBOUR   two put the absent key and one puts another key, in the same two slots */

#define replicas R
#include "rules.pml"

#define CLIENTS 3
#ifdef OVERWRITES
#define SLOTS 1
#else
#define SLOTS 2
#endif

/* A word is a kind and the number of the client that made it, so kinds sort as in word.h. */
#define EMPTY 0
#define VALUE 8
#define TENTATIVE 16
#define KIND(word) ((word) & 24)
#define OWN(kind) ((kind) + me)
#define MAKER(word) ((word) & 7)

/* Client 2 is the odd one, so that its words sort between the others'. */
#ifdef NEIGHBOUR
#define KEY_OF(client) ((client) == 2)
#define ERASES false
#else
#define KEY_OF(client) 0
#define ERASES (me == 2)
#endif
#define IS_MY_KEY(word) (KIND(word) != EMPTY && KEY_OF(MAKER(word)) == KEY_OF(me))

#define AT(slot, replica) memory[(slot) * R + (replica)]
#define OTHER (SLOTS - 1 - slot)
#define CLAIMS (SLOTS > 1 && KIND(old) == EMPTY)
#define WITNESS_READ BIT(4)

byte memory[SLOTS * R];
bool has_winner[SLOTS];  /* of the round for the word that the primary shows */
byte finished;

inline look(n) { bucket[n] = AT(n, PRIMARY) }
inline propose(n) { seen[n] = AT(slot, n); SWAP(AT(slot, n), old, proposed) }
inline repair(n) { SWAP(AT(slot, n), seen[n], proposed) }
inline amend(n) { SWAP(AT(slot, n), proposed, outcome) }

/* The fence orders the read after the swap on the witness, and after nothing else. */
inline read_witness() {
  pending = pending & ~WITNESS_READ;
  witnessed = AT(OTHER, WITNESS)
}
#ifdef BUG_NO_FENCE
#define MAY_READ_WITNESS (pending & WITNESS_READ)
#else
#define MAY_READ_WITNESS ((pending & (WITNESS_READ | BIT(WITNESS))) == WITNESS_READ)
#endif

/* Installer::check_claims */
inline check_claim() {
#ifndef BUG_TRUST_EMPTY_BACKUP
  if
  :: d_step { witnessed != bucket[OTHER] && KIND(witnessed) == EMPTY ->
              witnessed = AT(OTHER, PRIMARY) }
  :: else
  fi;
#endif
  if
  :: d_step {
       witnessed != bucket[OTHER] && IS_MY_KEY(witnessed) ->
#ifdef BUG_WITHDRAWAL_REPEATS_A_WORD
       outcome = old;
#else
       outcome = OWN(EMPTY);
#endif
       pending = (R > 1 -> VOTERS : 0)
     }
     do ANY_VERB(amend) :: pending == 0 -> break od
  :: else
  fi
}

inline publish() {
  assert(AT(slot, PRIMARY) == (R > 1 -> old : proposed));
  AT(slot, PRIMARY) = outcome;
  has_winner[slot] = false;
  for (i : 0 .. R - 1) { assert(AT(slot, i) == outcome) }
  assert(!(SLOTS > 1 && KIND(outcome) == VALUE && KIND(AT(OTHER, PRIMARY)) == VALUE &&
           IS_MY_KEY(AT(OTHER, PRIMARY))))
}

proctype client(byte me) {
  byte bucket[2], seen[4];
  byte pending = BIT(SLOTS) - 1;
  byte slot, old, proposed, outcome, witnessed, i, j, count;
  mtype verdict;

  do :: LAND(0, look) :: LAND(1, look) :: pending == 0 -> break od;
  atomic {
    if
    :: IS_MY_KEY(bucket[0]) -> slot = 0
    :: IS_MY_KEY(bucket[1]) -> slot = 1
    :: else ->
       if
       :: !ERASES && KIND(bucket[0]) == EMPTY -> slot = 0
       :: !ERASES && KIND(bucket[1]) == EMPTY && SLOTS > 1 -> slot = 1
       :: else -> goto done
       fi
    fi;
    old = bucket[slot];
    if :: KIND(old) == TENTATIVE -> goto done :: else fi;
    outcome = (ERASES -> OWN(EMPTY) : OWN(VALUE));
    proposed = (R > 1 -> outcome : OWN(TENTATIVE));
    pending = VOTERS | (CLAIMS -> WITNESS_READ : 0)
  }
  do
  ANY_VERB(propose)
  :: d_step { MAY_READ_WITNESS -> read_witness() }
  :: d_step { pending == 0 -> judge() } break
  od;

#ifndef BUG_RULE3_WITHOUT_PRIMARY
  if
  :: d_step { verdict == rule3 -> verdict = (AT(slot, PRIMARY) == old -> rule3 : lost) }
  :: else
  fi;
#endif
  if
  :: d_step { verdict == lost -> forget_votes(); witnessed = 0 }
     AT(slot, PRIMARY) != old;
     goto done
  :: d_step {
       verdict != lost ->
       assert(!has_winner[slot]);
       has_winner[slot] = true;
       pending = count;
#ifndef BUG_NO_READ_AFTER_REPAIR
       pending = pending | (CLAIMS && verdict != rule1 -> WITNESS_READ : 0)
#endif
     }
  fi;
  do
  ANY_VERB(repair)
  :: d_step { MAY_READ_WITNESS -> read_witness() }
  :: d_step { pending == 0 -> forget_votes(); verdict = rule1 } break
  od;
  if :: CLAIMS -> check_claim() :: else fi;
  atomic { publish() }

done:
  atomic {
    forget_votes();
    bucket[0] = 0; bucket[1] = 0;
    slot = 0; old = 0; proposed = 0; outcome = 0; witnessed = 0; verdict = lost;
    finished++
  }
}

init {
  byte n;
  atomic {
#ifdef OVERWRITES
    for (n : 0 .. R - 1) { memory[n] = VALUE }
#endif
    for (n : 1 .. CLIENTS) { run client(n) }
  }
  d_step {
    finished == CLIENTS;
    for (n : 0 .. SLOTS * R - 1) {
      assert(memory[n] == AT(n / R, PRIMARY) && KIND(memory[n]) != TENTATIVE)
    }
    n = 0
  }
}
