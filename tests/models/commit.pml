/* Commits of several keys, as in fuseecore/txn/commit.cc and workspace.cc, and their recovery, as
   in fuseecore/recovery/dead_seat.cc and index_repair.cc.

   Three clients each make one attempt on two keys. The committer reads both and writes one or both,
   and may die at any step. The rival reads one or both and writes any of those. The reader reads
   both. A round is reduced to what round.pml shows of it: one proposal wins, and the primary
   changes later. The commit record has two replicas; recovery may be cut off and lose one.

   Checked: the attempts that took effect have a serial order that agrees with real time, with what
   each read and with what is left in the slots; an attempt is all or nothing; no intent is left. */

#define COMMITTER 1
#define RIVAL 2
#define READER 3

#define BIT(n) (1 << (n))
#define BOTH 3
#define MAY_DIE if :: skip :: me == COMMITTER -> dead = true; goto done fi
#define LAND(when, verb, n) atomic { when -> verb(n); MAY_DIE }
/* One verb for each key or replica in `set`, in any order. */
#define RUN(set, verb) \
  if \
  :: (set) == 0 \
  :: LAND((set) == BIT(0), verb, 0) \
  :: LAND((set) == BIT(1), verb, 1) \
  :: LAND((set) == BOTH, verb, 0); LAND(true, verb, 1) \
  :: LAND((set) == BOTH, verb, 1); LAND(true, verb, 0) \
  fi

/* A word is the client that wrote the value, or zero, plus a version or the mark of an intent. */
#define WRITER(word) ((word) & 3)
#define NEXT_VERSION 4
#define INTENT 32

byte slot[2];
byte winner[2];   /* who has won the round for the primary's word */
bool record[2];   /* the committer's commit record, by replica */
bool dead;

/* The history. */
typedef Attempt {
  byte reads, writes;
  byte word[2];  /* as looked up */
  byte after;    /* the attempts that had ended when this one began */
  bool took_effect
}
Attempt attempt[4];
byte ended;
#define MINE attempt[me]

/* An attempt begins as late as it can, with its first read. */
inline look(key) {
  MINE.after = (begun -> MINE.after : ended);
  begun = true;
  MINE.word[key] = slot[key];
  conflict = conflict || slot[key] & INTENT
}

inline propose(key) {
  if
  :: slot[key] == MINE.word[key] && winner[key] == 0 -> winner[key] = me; held = held | BIT(key)
  :: else -> conflict = true
  fi
}
inline show_intent(key) { slot[key] = INTENT + me; winner[key] = 0 }

inline validate(key) {
#ifdef BUG_VALIDATION_PASSES_INTENTS
  conflict = conflict || (slot[key] != MINE.word[key] && !(slot[key] & INTENT))
#else
  conflict = conflict || slot[key] != MINE.word[key]
#endif
}

inline write_record(replica) { record[replica] = record[replica] || me == COMMITTER }

inline release(key) {
  slot[key] = (conflict -> MINE.word[key] + NEXT_VERSION : me);
  winner[key] = 0
}

proctype client(byte me, reads, writes) {
  byte held;
  bool begun, conflict;

  RUN(reads, look);
  if
  :: conflict
  :: !conflict && reads != BOTH ->
     RUN(writes, propose);
     RUN(held, release)
  :: !conflict && reads == BOTH ->
#ifdef BUG_VALIDATION_BEFORE_INTENTS
     RUN(BOTH & ~writes, validate);
#endif
     RUN(writes, propose);
     RUN(held, show_intent);
#ifndef BUG_VALIDATION_BEFORE_INTENTS
     RUN((conflict -> 0 : BOTH & ~writes), validate);
#endif
#ifdef BUG_RECORD_ON_PRIMARY_ONLY
     RUN((conflict || held == 0 -> 0 : BIT(0)), write_record);
#else
     RUN((conflict || held == 0 -> 0 : BOTH), write_record);
#endif
     RUN(held, release)
  fi;
  atomic {
    if :: conflict -> MINE.word[0] = 0; MINE.word[1] = 0; MINE.after = 0 :: else fi;
    MINE.took_effect = !conflict;
    ended = ended | BIT(me)
  }
done:
  held = 0;
  conflict = false
}

inline settle(key) {
  slot[key] = (slot[key] != INTENT + COMMITTER -> slot[key]
               : (committed -> COMMITTER : attempt[COMMITTER].word[key]));
  winner[key] = (winner[key] == COMMITTER -> 0 : winner[key])
}

/* Nobody else runs meanwhile. A first try may do any part of its work and lose the primary. */
inline recover() {
  if
  :: committed = record[0];
#ifndef BUG_RECORD_NOT_SPREAD
     record[1] = committed;
#endif
     if :: settle(0) :: settle(1) :: skip fi;
     committed = record[1]
  :: committed = record[0]
  :: committed = record[1]
  fi;
  settle(0);
  settle(1);
  attempt[COMMITTER].took_effect = committed;
  ended = ended | BIT(COMMITTER)
}

/* Runs one attempt of a serial order on `value`; clears `fits` if it does not fit there. */
inline replay(who) {
  if
  :: attempt[who].took_effect ->
     fits = fits && (attempt[who].after & ~replayed & effective) == 0;
     for (key : 0 .. 1) {
       fits = fits && (!(attempt[who].reads & BIT(key)) ||
                       WRITER(attempt[who].word[key]) == value[key]);
       value[key] = (attempt[who].writes & BIT(key) -> who : value[key])
     }
  :: else
  fi;
  replayed = replayed | BIT(who)
}

inline check_history() {
  for (first : 1 .. 3) { effective = effective | (attempt[first].took_effect -> BIT(first) : 0) }
  for (first : 1 .. 3) {
    for (second : 1 .. 3) {
      if
      :: first != second ->
         value[0] = 0; value[1] = 0; replayed = 0; fits = true;
         third = 6 - first - second;
         replay(first); replay(second); replay(third);
         serializable = serializable ||
                        (fits && value[0] == WRITER(slot[0]) && value[1] == WRITER(slot[1]))
      :: else
      fi
    }
  }
  assert(serializable);
  assert(!((slot[0] | slot[1]) & INTENT))
}

init {
  bool committed;
  byte first, second, third, key, value[2], replayed, effective;
  bool fits, serializable;

  atomic {
    attempt[COMMITTER].reads = BOTH;
    attempt[READER].reads = BOTH;
    if :: attempt[COMMITTER].writes = BIT(0) :: attempt[COMMITTER].writes = BOTH fi;
    if
    :: attempt[RIVAL].writes = BIT(0)
    :: attempt[RIVAL].writes = BIT(1)
    :: attempt[RIVAL].writes = BOTH
    fi;
    if :: attempt[RIVAL].reads = attempt[RIVAL].writes :: attempt[RIVAL].reads = BOTH fi;
    for (first : 1 .. 3) { run client(first, attempt[first].reads, attempt[first].writes) }
  }
  if
  :: atomic { dead -> recover() }
  :: ended & BIT(COMMITTER)
  fi;
  atomic { ended == (BIT(COMMITTER) | BIT(RIVAL) | BIT(READER)) -> d_step { check_history() } }
}
